//! Work that takes too long for a thread that other tasks share.

/// Does `work` here, and if it `is_heavy` lets the runtime's other tasks go on elsewhere.
pub fn run_heavy<T>(is_heavy: bool, work: impl FnOnce() -> T) -> T {
    let can_hand_over =
        tokio::runtime::Handle::current().runtime_flavor() == tokio::runtime::RuntimeFlavor::MultiThread;
    if is_heavy && can_hand_over { tokio::task::block_in_place(work) } else { work() }
}
