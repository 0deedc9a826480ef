//! The words that are typed at a running simulator or demo.

use std::io::{BufRead, Write};
use std::time::Duration;

use tokio::sync::mpsc;

use super::signals::{Signals, is_in_background};

/// Answers each line of standard input until a signal comes. The end of the input ends nothing.
pub async fn answer(
    signals: &mut Signals,
    help: &str,
    obey: impl Fn(&str) -> Result<(), String>,
) -> std::io::Result<()> {
    let mut out = std::io::stdout();
    let (typed, mut input) = mpsc::channel(1);
    std::thread::spawn(move || {
        while is_in_background(std::io::stdin()) {
            std::thread::sleep(Duration::from_millis(500));
        }
        std::io::stdin().lock().lines().map_while(Result::ok).try_for_each(|words| typed.blocking_send(words))
    });
    loop {
        tokio::select! {
            _ = signals.next() => return Ok(()),
            Some(words) = input.recv() => match words.trim() {
                "" => {}
                "help" => writeln!(out, "{help}")?,
                words => match obey(words) {
                    Ok(()) => writeln!(out, "ok")?,
                    Err(why) => writeln!(out, "error: {why}")?,
                },
            },
        }
    }
}
