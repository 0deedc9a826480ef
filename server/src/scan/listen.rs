//! Finds a line's settings, its drives and its master's habits by listening alone.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::listening::Listener;
use drivegate_core::{Profile, Protocol, Serial, Setup};
use drivegate_line::tap::{Ears, Exchange, Finder, Found, Side};
use drivegate_line::{ExchangeResult, LineConfig, LineOptions, PortName};
use tokio::time::{Instant, timeout_at};

use super::order::{Scope, Setting};
use super::report::{self, comment, commented_out, device};
use crate::catalog::CATALOG;

/// A setting is judged after this time, or sooner once so many bytes or exchanges have come.
const TRY_TIME: Duration = Duration::from_millis(2500);
const TRY_BYTES: usize = 1200;
const TRY_EXCHANGES: usize = 6;
/// The most different requests that are listed.
const REQUESTS: usize = 500;
/// Fewer values than this fit a profile by chance.
const TELLING_VALUES: usize = 8;

/// What to listen to.
pub struct Listening {
    pub port: PortName,
    pub options: LineOptions,
    pub scope: Scope,
    /// How long to listen once the setting is known.
    pub time: Duration,
    pub timeout: Option<Duration>,
}

#[derive(Default)]
struct Tally {
    asked: usize,
    answered: usize,
    /// When it was first and last asked.
    times: Option<(Duration, Duration)>,
    /// The latest that surely is its own.
    reply: Option<Vec<u8>>,
}

/// What one protocol makes of the bytes.
struct Heard {
    setting: Setting,
    finder: Finder,
    requests: BTreeMap<(u8, Vec<u8>), Tally>,
    answered: usize,
    strays: usize,
}

impl Heard {
    fn take(&mut self, found: Vec<Found>) {
        for found in found {
            match found {
                Found::Stray(bytes) => self.strays += bytes.len(),
                Found::Exchange(Exchange {
                    address: Some(address),
                    request,
                    reply,
                    is_sound,
                    result: Some(result),
                    times: (at, _),
                    ..
                }) => {
                    self.answered += usize::from(reply.is_some());
                    let key = (address, request);
                    if self.requests.len() < REQUESTS || self.requests.contains_key(&key) {
                        let tally = self.requests.entry(key).or_default();
                        tally.times = Some((tally.times.map_or(at, |(first, _)| first), at));
                        (tally.asked, tally.answered) =
                            (tally.asked + 1, tally.answered + usize::from(reply.is_some()));
                        tally.reply =
                            reply.filter(|_| is_sound && result == ExchangeResult::Ok).or(tally.reply.take());
                    }
                }
                Found::Exchange(_) => {}
            }
        }
    }
}

fn listener(Setting { protocol, serial }: Setting, profile: &Arc<Profile>, address: u8) -> Option<Listener> {
    (protocol.drive)(Setup::read_only(profile.clone(), address, serial)).listener()
}

fn profiles_of(protocol: &Protocol) -> anyhow::Result<Vec<Arc<Profile>>> {
    let all = CATALOG.built_in_profiles().map_err(anyhow::Error::msg)?;
    Ok(all.into_iter().filter(|profile| profile.protocol == protocol.family).collect())
}

impl Listening {
    /// The configuration, without its head. `trying` hears of each speed and framing.
    pub async fn run(&self, layer: Option<&str>, trying: &mut dyn FnMut(Serial)) -> anyhow::Result<String> {
        let mut serials = Vec::new();
        for (setting, _) in (Scope { addresses: vec![1], ..self.scope.clone() }).attempts() {
            // A receiver cannot tell one stop bit from two.
            let is_alike = |known: &Serial| {
                (known.baud, known.framing.data_bits, known.framing.parity)
                    == (setting.serial.baud, setting.serial.framing.data_bits, setting.serial.framing.parity)
            };
            if !serials.iter().any(is_alike) {
                serials.push(setting.serial);
            }
        }
        serials.truncate(if self.scope.one_setting { 1 } else { serials.len() });
        let mut silent = 0;
        for (index, serial) in serials.into_iter().enumerate() {
            trying(serial);
            let (tried, bytes) = match self.listen(serial, &self.scope.protocols, None).await {
                Err(why) if index == 0 => return Err(why),
                // The adapter does not offer it.
                tried => tried.unwrap_or_default(),
            };
            silent += usize::from(bytes == 0);
            anyhow::ensure!(
                silent <= index || silent < 4,
                "nothing at all is heard; check that the master runs, and the wires"
            );
            let sound = tried.iter().filter(|heard| heard.answered > 0 && heard.strays < bytes / 4 + 16);
            if let Some(best) = sound.max_by_key(|heard| heard.answered) {
                let (mut heard, _) = self.listen(serial, &[best.setting.protocol], Some(self.time)).await?;
                let heard = heard.pop().filter(|heard| heard.answered > 0);
                return self.report(
                    &heard.ok_or_else(|| {
                        anyhow::anyhow!(
                            "{} was heard, but then no more; listen for longer with --for",
                            best.setting
                        )
                    })?,
                    layer,
                );
            }
        }
        anyhow::bail!(
            "no exchange was understood at any setting; check whether A and B are swapped, and whether the link needs --reply-port"
        )
    }

    /// Gives what each protocol makes of it, and the count of bytes.
    async fn listen(
        &self,
        serial: Serial,
        protocols: &[&'static Protocol],
        time: Option<Duration>,
    ) -> anyhow::Result<(Vec<Heard>, usize)> {
        let config = |protocol| {
            let usual = LineConfig::new("scan", self.port.clone(), protocol, serial);
            LineConfig { timeout: self.timeout.unwrap_or(usual.timeout), ..usual }
        };
        let mut all = Vec::new();
        for &protocol in protocols {
            let setting = Setting { protocol, serial };
            let Some((framer, _)) =
                profiles_of(protocol)?.first().and_then(|profile| listener(setting, profile, 1))
            else {
                continue;
            };
            let finder = Finder::new(framer, &config(protocol), self.options.reply_port.is_some());
            all.push(Heard { setting, finder, requests: BTreeMap::new(), answered: 0, strays: 0 });
        }
        let first = all
            .first()
            .map(|heard| heard.setting.protocol)
            .ok_or_else(|| anyhow::anyhow!("only serial protocols can be listened to"))?;
        let mut ears = Ears::open(&config(first), &self.options).await.map_err(anyhow::Error::msg)?;
        let (began, mut bytes) = (Instant::now(), 0);
        let due = |all: &[Heard]| {
            all.iter()
                .map(|heard| heard.finder.due())
                .find(|&side| side == Side::Replies)
                .unwrap_or(Side::Main)
        };
        while let Ok(next) = timeout_at(began + time.unwrap_or(TRY_TIME), ears.next(due(&all))).await {
            let (side, piece) = next?;
            bytes += piece.len();
            for heard in &mut all {
                let found = heard.finder.hear(side, piece, began.elapsed());
                heard.take(found);
            }
            let is_enough = bytes >= TRY_BYTES || all.iter().any(|heard| heard.answered >= TRY_EXCHANGES);
            if time.map_or(is_enough, |time| began.elapsed() >= time) {
                break;
            }
        }
        Ok((all, bytes))
    }

    fn report(&self, heard: &Heard, layer: Option<&str>) -> anyhow::Result<String> {
        let (Setting { protocol, serial }, line) = (heard.setting, layer.unwrap_or("tap"));
        let framing = protocol
            .framings
            .iter()
            .find(|own| (own.data_bits, own.parity) == (serial.framing.data_bits, serial.framing.parity));
        let serial = if self.scope.framings.is_empty() {
            Serial { framing: *framing.unwrap_or(&serial.framing), ..serial }
        } else {
            serial
        };
        let mut text = report::line(line, &self.port, Setting { protocol, serial }) + "listen_only = true\n";
        let reply_port = self.options.reply_port.as_ref().map(|port| toml::Value::from(port.to_string()));
        text.extend(reply_port.map(|port| format!("reply_port = {port}\n")));
        let (profiles, requests) = (profiles_of(protocol)?, heard.requests.iter().collect::<Vec<_>>());
        for own in requests.chunk_by(|one, next| one.0.0 == next.0.0) {
            let address = own[0].0.0;
            // Noise can pass for a request now and then.
            if own.iter().map(|(_, tally)| tally.asked + 4 * tally.answered).sum::<usize>() < 5 {
                continue;
            }
            text += &format!("\n{}", comment(&format!("What the master sends to address {address}:")));
            let decoder = |profile| Some((profile, listener(heard.setting, profile, address)?.1, 0));
            let mut decoders: Vec<_> = profiles.iter().filter_map(decoder).collect();
            for ((_, request), tally) in own {
                let mut is_secret = false;
                for (_, decoder, values) in &mut decoders {
                    let overheard = decoder.decode(request, tally.reply.as_deref());
                    (*values, is_secret) =
                        (*values + overheard.readings.len(), is_secret || overheard.is_secret);
                }
                let what = if is_secret { "a secret".into() } else { (protocol.describe)(request, true) };
                let often = match tally.times.filter(|_| tally.asked > 1) {
                    Some((first, last)) => format!(
                        "every {} ms",
                        (last.saturating_sub(first) / (tally.asked as u32 - 1)).as_millis()
                    ),
                    None => "once".into(),
                };
                text += &comment(&format!(
                    "- {what}: {often}{}",
                    if tally.answered == 0 { ", in vain" } else { "" }
                ));
            }
            let most = decoders.iter().map(|(.., values)| *values).max().unwrap_or_default();
            decoders.retain(|(.., values)| profiles.len() == 1 || 2 * values > most);
            let names: Vec<_> = decoders.iter().map(|(profile, ..)| profile.name.as_str()).collect();
            let section = |name: &str, profile| device(layer.unwrap_or(name), line, profile, address);
            text += &match names[..] {
                [name] if profiles.len() == 1 => section(name, name),
                [name] if most >= TELLING_VALUES => {
                    comment(
                        "This profile fits those registers far better than any other. Check it against the nameplate.",
                    ) + &section(name, name)
                }
                _ => {
                    let fitting = if names.is_empty() { "none".into() } else { names.join(", ") };
                    comment(&format!(
                        "Name the drive's profile. Of the built-in ones, these could fit: {fitting}."
                    )) + &commented_out(&section("drive", "my-drive.toml"))
                }
            };
        }
        Ok(text)
    }
}
