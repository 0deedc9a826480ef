//! A line on the terminal that says how far a long job has got, and how long it will yet take.

use std::io::{IsTerminal, Write, stderr};
use std::time::Duration;

use serde_json::Value as Json;
use tokio::time::{Instant, sleep, timeout};

use super::client::{ANSWER_TIME, Client};
use super::output::{UNREACHABLE, failure};
use crate::cli::signals::is_in_background;
use crate::cli::table::printable;

const REDRAW: Duration = Duration::from_millis(500);
/// With nothing to show, the gateway is asked only to learn that the reading goes on.
const UNSEEN_CHECK: Duration = Duration::from_secs(60);
const CHECK_TIME: Duration = Duration::from_secs(10);
/// So that the line fits 80 columns: one that wraps cannot be drawn over.
const NAME_CHARS: usize = 20;

fn is_seen() -> bool {
    stderr().is_terminal() && !is_in_background(stderr())
}

/// It is wiped when it is dropped.
#[derive(Default)]
pub struct ProgressLine {
    width: usize,
}

impl ProgressLine {
    pub fn show(&mut self, device: &str, state: &str, time_left: Option<Duration>) {
        if is_seen() {
            let name: String = printable(device).chars().take(NAME_CHARS).collect();
            let left = time_left.map(|left| format!(", about {} left", roughly(left))).unwrap_or_default();
            let text = format!("{name}: {state}{left}");
            self.width = self.width.max(text.chars().count());
            let _ = write!(stderr(), "\r{text:<0$}", self.width);
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        if self.width > 0 {
            let _ = write!(stderr(), "\r{}\r", " ".repeat(self.width));
        }
    }
}

fn roughly(time: Duration) -> String {
    match time.as_secs_f64().ceil().max(1.0) {
        seconds if seconds < 120.0 => format!("{seconds} s"),
        seconds => format!("{} min", (seconds / 60.0).round()),
    }
}

/// Makes a request for which the gateway reads the whole drive, and waits for as long as that advances.
/// `later` is the time that the job needs after it.
pub async fn read_drive(
    client: &Client,
    device: &str,
    (route, question): (&str, Option<&Json>),
    later: Duration,
) -> anyhow::Result<String> {
    let route = client.route(&["devices", device, route], &[]);
    tokio::select! {
        biased;
        answer = client.slow_text(&route, question) => answer,
        stall = follow(client, device, later) => Err(stall),
    }
}

/// Ends only when the reading has stalled.
async fn follow(client: &Client, device: &str, later: Duration) -> anyhow::Error {
    let route = client.route(&["devices", device], &[]);
    let (mut line, mut last_done, mut advanced) = (ProgressLine::default(), 0, Instant::now());
    while advanced.elapsed() < ANSWER_TIME {
        sleep(if is_seen() { REDRAW } else { UNSEEN_CHECK }).await;
        // A check that fails is no reason to give up the reading.
        let Ok(Ok(state)) = timeout(CHECK_TIME, client.get(&route)).await else { continue };
        let progress = &state["progress"];
        let Some((done, total)) = progress["done"].as_u64().zip(progress["total"].as_u64()) else { continue };
        if done != last_done {
            (last_done, advanced) = (done, Instant::now());
        }
        let left =
            progress["seconds_left"].as_u64().map(|left| Duration::from_secs(left).saturating_add(later));
        line.show(device, &format!("read {done} of {total} values"), left);
    }
    failure(UNREACHABLE, format!("the gateway's answer was lost: nothing was read for {ANSWER_TIME:?}"))
}
