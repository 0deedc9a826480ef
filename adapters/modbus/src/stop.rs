//! A stop that a profile spells out. Its frames come from constants, and from the words as they were last
//! read or written, so that it needs no reply to be sent whole.

use std::collections::BTreeMap;

use drivegate_core::profile::{Source, Step};
use drivegate_core::{Block, Command, Done, Fault, Link, Point, PointId, Stop, Value, WriteStep, send_blind};

use crate::codec::Table;
use crate::device::{Device, located};

/// One write of a stop. It has no words while the rest of its register has never been seen.
type Write<'a> = (&'a Point, Option<Vec<u16>>);

fn command(device: &Device, how: Stop) -> Option<&Command> {
    let profile = &device.setup.profile;
    let names = if how == Stop::Quick { ["quick_stop", "stop"] } else { ["stop", "quick_stop"] };
    names.into_iter().find_map(|name| profile.commands.get(profile.command(name)?))
}

fn steps(command: &Command) -> impl Iterator<Item = (PointId, &Value)> {
    command.writes.iter().filter_map(|step| match step {
        WriteStep::Constant(id, value) => Some((*id, value)),
        WriteStep::Argument(..) => None,
    })
}

/// The points that a stop writes and that share their register, with where they lie.
pub fn partial_points(device: &Device) -> Vec<(PointId, Table, Block)> {
    let stops = device.setup.profile.commands.iter().filter(|command| command.is_stop());
    let partial = |(id, _)| {
        let (table, span) =
            located(device.point(id).ok().filter(|point| point.is_partial() && point.is_readable())?).ok()?;
        Some((id, table, span))
    };
    stops.flat_map(steps).filter_map(partial).collect()
}

/// All of a stop's frames. Each builds on those before it, never on what the drive shows meanwhile.
fn writes<'a>(device: &'a Device, command: &Command) -> Result<Vec<Write<'a>>, Fault> {
    let (mut written, mut writes) = (BTreeMap::new(), Vec::new());
    for frame in device.setup.profile.steps(command).iter().filter_map(Step::frame) {
        let constant = |(id, source): &(_, Source)| {
            if let Source::Constant(value) = source { Some((*id, value.clone())) } else { None }
        };
        let values: Vec<_> = frame.writes.iter().filter_map(constant).collect();
        let Some(point) = values.first().map(|(id, _)| device.point(*id)).transpose()? else { continue };
        let words = device.compose(&values, |table, start| {
            let known = || device.words.borrow().for_stop(table, Block { start, words: 1 })?.pop();
            written
                .get(&(table, start))
                .copied()
                .or_else(|| device.held.borrow().word(table, start))
                .or_else(known)
        })?;
        let (table, span) = located(point)?;
        written.extend((span.start..).map(|address| (table, address)).zip(words.iter().flatten().copied()));
        writes.push((point, words));
    }
    Ok(writes)
}

/// Some drives refuse every command while they are tripped, a stop too.
async fn is_tripped_at_rest(device: &Device, link: &dyn Link) -> bool {
    let profile = &device.setup.profile;
    let points = ["status/fault", "status/moving"]
        .map(|path| profile.by_path(path).filter(|_| profile.traits.format > 1));
    let [Some(fault), Some(moving)] = points else { return false };
    device.read(link, &[fault, moving]).await.is_ok()
        && [fault, moving].map(|point| link.latest(point))
            == [true, false].map(|flag| Some(Value::Bool(flag)))
}

pub async fn run(device: &Device, link: &dyn Link, how: Stop) -> Done {
    let command =
        command(device, how).ok_or_else(|| Fault::Refused("the profile has no stop command".into()))?;
    // Only before a drive has ever answered. Guessing the rest of a control word could do anything.
    if writes(device, command)?.iter().any(|(_, words)| words.is_none()) {
        let points: Vec<_> = partial_points(device).into_iter().map(|(id, ..)| id).collect();
        let _ = device.read(link, &points).await;
    }
    let send = async |(point, words): Write<'_>| {
        let unseen = || Fault::Unconfirmed(format!("the rest of {} has never been read", point.path));
        let words = words.ok_or_else(unseen)?;
        let answer = device.put(link, &mut *link.turn().await?, point, &words, true).await?;
        let (table, span) = located(point)?;
        link.read_later(&device.points_at(table, span));
        answer.map_err(|refusal| refusal.into_stop_fault(&point.path))
    };
    match send_blind(writes(device, command)?, send).await {
        Err(Fault::Refused(_)) if is_tripped_at_rest(device, link).await => {
            Ok("the drive is tripped, and at rest".into())
        }
        sent => sent.map(|()| format!("{} accepted", command.name)),
    }
}

/// None unless every write is of whole registers: the rest of a control word is each drive's own. So is
/// the choice of `ram_at`, which a broadcast does not use.
pub fn broadcast(device: &Device, how: Stop) -> Option<Vec<Vec<u8>>> {
    let frame = |(point, words): Write<'_>| {
        let (table, span) = located(point)
            .ok()
            .filter(|_| !point.is_partial() && !device.setup.profile.traits.habits.separate_writes)?;
        device.broadcast_frame(table, span.start as u16, &words?)
    };
    writes(device, command(device, how)?).ok()?.into_iter().map(frame).collect()
}

/// Whether the frame is one of those that end a jog.
pub fn has_frame(device: &Device, frame: &[u8]) -> bool {
    let is_it = |(point, words): Write<'_>| {
        let mut queries = words.iter().flat_map(|words| device.write_queries(point, words)).flatten();
        queries.any(|query| device.carrier.request(device.setup.address, &query) == frame)
    };
    command(device, Stop::Jog)
        .and_then(|command| writes(device, command).ok())
        .into_iter()
        .flatten()
        .any(is_it)
}

/// The words that stops build on, as `address=word` in hexadecimal. Only holding registers can be partial.
pub fn notes(device: &Device) -> String {
    let addresses = partial_points(device).into_iter().flat_map(|(_, _, span)| span.start..span.end());
    let known = |start| {
        Some((start, device.words.borrow().for_stop(Table::Holding, Block { start, words: 1 })?.pop()?))
    };
    let words: BTreeMap<u32, u16> = addresses.filter_map(known).collect();
    words.iter().map(|(address, word)| format!("{address:04X}={word:04X}")).collect::<Vec<_>>().join(" ")
}

pub fn recall(device: &Device, notes: &str) {
    let number = |digits| u16::from_str_radix(digits, 16).ok();
    for (address, word) in notes.split(' ').filter_map(|note| note.split_once('=')) {
        if let Some((start, word)) = number(address).zip(number(word)) {
            let block = Block { start: start.into(), words: 1 };
            device.words.borrow_mut().note_read(Table::Holding, block, &[word], Default::default());
        }
    }
}
