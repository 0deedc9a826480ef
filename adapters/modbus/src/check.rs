//! Refuses a profile that the adapter could not serve, or not safely.

use std::collections::{BTreeSet, HashMap};

use drivegate_core::profile::{Frame, Source, Step};
use drivegate_core::text::{not_one_of, quote};
use drivegate_core::{
    Class, Command, CommandKind, DataType, Encoding, Flag, Point, Profile, RUN_SIGNAL, Rate, Value, WriteStep,
};

use crate::codec::Table;
use crate::layout::{addresses, place};
use crate::{run_signals, st_servo};

/// The most that functions 16 and 23 both take.
const MOST_JOINED: usize = 121;
const TABLES: [&str; 4] = ["holding", "input", "coil", "discrete"];

pub fn check_profile(profile: &Profile) -> Result<(), String> {
    if let Some(behaviour) = profile.behaviour.as_deref().filter(|_| !st_servo::serves(profile)) {
        let known = st_servo::BEHAVIOUR;
        return Err(format!("behaviour {} is unknown; leave it out, or use {known:?}", quote(behaviour)));
    }
    if !(1..=125).contains(&profile.registers.max_read) {
        return Err("registers.max_read must be from 1 to 125".into());
    }
    let read_words = profile.points.iter().filter(|point| point.is_readable()).flat_map(addresses).collect();
    profile.check_each(
        |point| check_point(profile, point, &read_words),
        |command| check_command(profile, command),
    )?;
    check_frames(profile, profile.enter()).map_err(|why| format!("sequences.enter: {why}"))?;
    if profile.traits.format > 1 && profile.behaviour.is_none() {
        run_signals::check(profile)?;
    }
    if let Some(beat) = &profile.traits.heartbeat {
        let is_whole = |&id: &usize| {
            profile
                .points
                .get(id)
                .is_some_and(|point| !point.is_partial() && point.access != Some(Class::Parameters))
        };
        if profile.scanned("status/moving").is_none() || !beat.points.iter().all(is_whole) {
            return Err("heartbeat: it needs status/moving at the rate fast, and whole registers of the class motion or raw".into());
        }
    }
    if !profile.points.iter().any(|point| point.rate.is_polled() || point.rate == Rate::Once) {
        return Err("it needs a point that can be read, to tell whether the drive answers".into());
    }
    Ok(())
}

fn check_point(profile: &Profile, point: &Point, read_words: &BTreeSet<(Table, u32)>) -> Result<(), String> {
    if point.rate == Rate::Gateway && point.access.is_none() {
        return Ok(());
    }
    if st_servo::serves(profile) && point.path == RUN_SIGNAL && point.at.is_none() && point.access.is_none() {
        return Ok(());
    }
    let detail = profile.detail_of(point);
    if detail.is_some_and(|detail| detail.computed.is_some()) {
        let is_read = point.rate.is_polled() || point.rate == Rate::Once;
        return if is_read {
            Ok(())
        } else {
            Err("a point that is worked out needs a rate at which it is read".into())
        };
    }
    let Some(table) = Table::from_name(&point.table) else {
        return Err(format!("table {}", not_one_of(&point.table, &TABLES)));
    };
    let problem = if point.rate == Rate::Gateway {
        "a point that the gateway keeps cannot be written"
    } else if point.rate == Rate::Command {
        "no Modbus command reads points; give it another rate"
    } else if point.at.is_none() {
        "it needs an address: at = 100, counted from 0 as on the wire, or a ref such as \"0x0064\""
    } else if place(point).is_none()
        || detail.and_then(|detail| detail.ram_at).is_some_and(|at| at > 0x1_0000 - u32::from(point.words))
    {
        "addresses end at 65535"
    } else if point.encoding == Encoding::Time {
        "Modbus has no type for times"
    } else if table.holds_bits() && point.encoding != Encoding::Bool {
        "a coil or a discrete input has type = \"bool\""
    } else if point.access.is_some() && matches!(table, Table::Input | Table::Discrete) {
        "input registers and discrete inputs cannot be written"
    } else if point.is_readable() && point.words > profile.registers.max_read {
        "it is longer than registers.max_read"
    } else if point.access.is_some() && point.is_partial() && !point.is_readable() && !is_held(profile, point)
    {
        "writing part of a register needs the rest to be read; make the whole register one point, or give that one `held`"
    } else if point.has(Flag::Secret) && addresses(point).any(|word| read_words.contains(&word)) {
        "a secret cannot share a register with a point that is read"
    } else {
        return Ok(());
    };
    Err(problem.into())
}

fn is_held(profile: &Profile, point: &Point) -> bool {
    profile.details().any(|(_, whole, detail)| detail.held.is_some() && place(whole) == place(point))
}

fn check_frames(profile: &Profile, steps: &[Step]) -> Result<(), String> {
    for frame in steps
        .iter()
        .filter_map(Step::frame)
        .filter(|frame| frame.writes.len() > 1 || frame.then_read.is_some())
    {
        let points: Vec<_> = frame.writes.iter().filter_map(|(id, _)| profile.points.get(*id)).collect();
        let covered: BTreeSet<_> = points.iter().flat_map(|point| addresses(point)).collect();
        let Some((table, start)) = points.first().and_then(|first| addresses(first).next()) else { continue };
        let is_holding = |point: &Point| place(point).is_some_and(|(table, _)| table == Table::Holding);
        let read = frame.then_read.and_then(|id| profile.points.get(id));
        if !covered.iter().copied().eq((start..).map(|at| (table, at)).take(covered.len()))
            || covered.len() > MOST_JOINED
        {
            return Err(format!(
                "joined writes cover a run of at most {MOST_JOINED} addresses of one table, the lowest first"
            ));
        } else if points
            .iter()
            .any(|point| (point.is_partial() && !is_held(profile, point)) || point.has(Flag::Secret))
        {
            return Err(
                "a secret cannot share a frame, and part of a register only if the register is `held`".into(),
            );
        } else if points.iter().any(|point| profile.detail_of(point).is_some_and(|own| own.ram_at.is_some()))
        {
            return Err(
                "a point with `ram_at` needs a frame of its own, with no `join` or `then_read`".into()
            );
        } else if read.is_some_and(|read| !read.is_readable() || !is_holding(read) || table != Table::Holding)
        {
            return Err("then_read is for holding registers, and names one that can be read".into());
        }
    }
    Ok(())
}

fn check_command(profile: &Profile, command: &Command) -> Result<(), String> {
    let (name, steps) = (command.name.as_str(), profile.steps(command));
    let is_blind = |step: &Step| {
        let is_constant =
            |frame: &Frame| frame.writes.iter().all(|(_, source)| matches!(source, Source::Constant(_)));
        step.condition.is_none()
            && step
                .frame()
                .is_some_and(|frame| is_constant(frame) && frame.then_read.is_none() && !frame.no_reply)
    };
    if command.is_stop() && !steps.iter().all(is_blind) {
        return Err("a stop is sent blind, so it has only writes with a `value`, and no `if`".into());
    }
    if name == "read_parameters" {
        let is_plain = command.kind == CommandKind::Sweep && steps.is_empty();
        return if is_plain { Ok(()) } else { Err("it only reads: leave out access and writes".into()) };
    }
    if st_servo::serves(profile) && st_servo::COMMANDS.contains(&name) {
        if !steps.is_empty() {
            return Err("the st-servo behaviour runs it: leave out writes".into());
        }
    } else if steps.is_empty() {
        return Err("it needs writes".into());
    } else {
        check_arguments(profile, command, &steps)?;
        check_frames(profile, &steps)?;
    }
    if matches!(name, "jog" | "move_velocity") && profile.command("stop").is_none() {
        return Err("it runs until it is stopped, so the profile needs a stop command".into());
    }
    Ok(())
}

fn check_arguments(profile: &Profile, command: &Command, steps: &[Step]) -> Result<(), String> {
    let mut targets: HashMap<usize, Vec<&Point>> = HashMap::new();
    for step in &command.writes {
        if let WriteStep::Argument(id, index) = *step {
            targets.entry(index).or_default().extend(profile.points.get(id));
        }
    }
    for (index, argument) in command.arguments.iter().enumerate() {
        let (name, targets) = (quote(&argument.name), targets.remove(&index).unwrap_or_default());
        if targets.is_empty() && !steps.iter().any(|step| step.names_argument(index)) {
            return Err(format!("no write uses its argument {name}"));
        }
        for point in targets {
            if (argument.data_type == DataType::String) != (point.data_type == DataType::String) {
                return Err(format!("{name} is {}, but {} is not", argument.data_type, point.path));
            }
            let takes = |direction| point.accept(&Value::Int(direction), point.range).is_ok();
            if command.kind == CommandKind::Jog && !(takes(1) && takes(-1)) {
                return Err(format!("{} must take both directions, 1 and -1", point.path));
            }
        }
    }
    Ok(())
}
