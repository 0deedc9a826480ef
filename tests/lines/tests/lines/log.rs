//! The log of the lines that run on this thread.

use std::cell::RefCell;
use std::io;
use std::sync::Once;

thread_local!(static TEXT: RefCell<String> = RefCell::default());

struct Keeper;

impl io::Write for Keeper {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        TEXT.with_borrow_mut(|text| text.push_str(&String::from_utf8_lossy(bytes)));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What was logged since the last call; the first call starts the log.
pub fn take() -> String {
    static START: Once = Once::new();
    START.call_once(|| tracing_subscriber::fmt().with_writer(|| Keeper).init());
    TEXT.take()
}
