//! Gives freed memory back to the system.
//!
//! glibc has a heap for each thread, and each keeps the most that it ever held. As clients come and go on
//! different threads, the process would creep up to the sum of those peaks.

use std::time::Duration;

const TRIM_EVERY: Duration = Duration::from_secs(10);

/// Never returns.
pub async fn trim_now_and_then() {
    loop {
        tokio::time::sleep(TRIM_EVERY).await;
        // SAFETY: it takes no pointer, locks each heap in turn, and touches only free blocks.
        #[expect(unsafe_code, reason = "the C library's call has no safe wrapper")]
        unsafe {
            libc::malloc_trim(0);
        }
    }
}
