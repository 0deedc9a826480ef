//! Gives freed memory back to the system.
//!
//! glibc has a heap for each thread, and each keeps the most that it ever held. As clients come and go on
//! different threads, the process would creep up to the sum of those peaks.
#![expect(unsafe_code, reason = "the C library's calls have no safe wrappers")]

use std::time::Duration;

const TRIM_EVERY: Duration = Duration::from_secs(10);
/// A block this large is unmapped when it is freed, and so is this much free room at a heap's end. It is glibc's
/// default, but left alone glibc raises both limits with the largest block freed so far. Each thread then keeps the
/// 19 MiB of a password check, and `malloc_trim` shortens no heap but the first.
const LARGE_BLOCK: libc::c_int = 128 << 10;

pub fn keep_small() {
    for limit in [libc::M_MMAP_THRESHOLD, libc::M_TRIM_THRESHOLD] {
        // SAFETY: it takes no pointer, and only sets a threshold under the allocator's lock.
        unsafe { libc::mallopt(limit, LARGE_BLOCK) };
    }
    tokio::spawn(async {
        loop {
            tokio::time::sleep(TRIM_EVERY).await;
            // SAFETY: it takes no pointer, locks each heap in turn, and touches only free blocks.
            unsafe { libc::malloc_trim(0) };
        }
    });
}
