//! The words that steer a simulated line.

use std::time::Duration;

use super::bus::{Bus, Mishap};

/// What [`Bus::obey`] and a running simulated line understand.
pub const HELP: &str = "\
ADDRESS alarm CODE | work | rest | power-cycle | set REF VALUE   make something happen to one drive
ADDRESS dead | alive         cut one drive off the line, or connect it again
fault KIND [COUNT]           spoil the next exchanges: none, lost-request, lost-reply, late:MILLISECONDS,
                             pieces, noise-before, noise-after, flipped-bit, cut, stranger
random PERCENT               spoil that share of all exchanges
echo on|off, babble on|off   an adapter that echoes; a line that is never silent
pause MILLISECONDS           drives miss a request that follows a reply sooner
unplug, plug                 take the port away, or bring it back
freeze                       keep the TCP connection open but pass nothing, until the next one";

const MOST_MISHAPS: usize = 10_000;
/// Twice a line's default timeout.
const LATEST: Duration = Duration::from_millis(200);

fn number<T: std::str::FromStr>(word: &str) -> Result<T, String> {
    word.parse().map_err(|_| format!("{word:?} is not a number that fits here"))
}

fn milliseconds(word: &str) -> Result<Duration, String> {
    number::<u32>(word).map(|count| Duration::from_millis(count.into()))
}

fn mishap(word: &str) -> Result<Mishap, String> {
    Ok(match word {
        "none" => Mishap::None,
        "lost-request" => Mishap::LostRequest,
        "lost-reply" => Mishap::LostReply,
        "pieces" => Mishap::Pieces,
        "noise-before" => Mishap::NoiseBefore,
        "noise-after" => Mishap::NoiseAfter,
        "flipped-bit" => Mishap::FlippedBit,
        "cut" => Mishap::Cut,
        "stranger" => Mishap::Stranger,
        _ => Mishap::Late(milliseconds(
            word.strip_prefix("late:").ok_or(format!("no fault is called {word:?}"))?,
        )?),
    })
}

impl Bus {
    /// Carries out one line of [`HELP`], bar those about the port.
    pub fn obey(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        match *words {
            ["fault", kind] => self.obey(&["fault", kind, "1"], now)?,
            ["fault", kind, count] => {
                let count = number::<usize>(count)?.min(MOST_MISHAPS.saturating_sub(self.mishaps.len()));
                self.mishaps.extend(std::iter::repeat_n(mishap(kind)?, count));
            }
            ["random", percent] => self.random = Some((number::<f64>(percent)? / 100.0, LATEST)),
            ["echo", state @ ("on" | "off")] => self.echo = state == "on",
            ["babble", state @ ("on" | "off")] => self.babble = state == "on",
            ["pause", time] => self.needs_pause = milliseconds(time)?,
            [address, "dead"] => drop(self.dead.insert(number(address)?)),
            [address, "alive"] => drop(self.dead.remove(&number(address)?)),
            [address, ref rest @ ..] if address.parse::<u8>().is_ok() => {
                self.provoke(number(address)?, rest, now)?
            }
            _ => return Err("unknown command; `help` lists them".into()),
        }
        Ok(())
    }
}
