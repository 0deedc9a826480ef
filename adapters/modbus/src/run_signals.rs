//! The values that make a motor run, as a profile declares them with `runs`, and what its commands do to them.

use std::collections::BTreeMap;

use drivegate_core::profile::{Expression, Source, Step};
use drivegate_core::text::quote;
use drivegate_core::{Class, Command, CommandKind, Point, Profile, Reading, Value};

use crate::codec::Table;
use crate::device::Device;
use crate::layout::{Layout, addresses, nearest, place};

/// Commands of the class `motion` that must start nothing.
const STILL: [&str; 2] = ["enable", "reset_fault"];
/// The most ways that are followed through one command.
const MOST_WAYS: usize = 256;

type Words = BTreeMap<(Table, u32), u16>;

struct Signal<'a> {
    profile: &'a Profile,
    point: &'a Point,
    runs: &'a Expression,
}

fn signals(profile: &Profile) -> impl Iterator<Item = Signal<'_>> {
    profile
        .details()
        .filter_map(move |(_, point, detail)| Some(Signal { profile, point, runs: detail.runs.as_ref()? }))
}

/// Whether these words of a point are a run signal.
pub fn is_run(profile: &Profile, point: &Point, words: &[u16]) -> bool {
    let runs = profile.detail_of(point).and_then(|detail| detail.runs.as_ref());
    runs.is_some_and(|runs| Signal { profile, point, runs }.is_set_by(words))
}

/// Whether the gateway's last write to any run signal has left it set.
pub fn may_be_set(device: &Device) -> bool {
    signals(&device.setup.profile).any(|signal| {
        let sent = place(signal.point).and_then(|(table, span)| device.held.borrow().sent(table, span));
        sent.is_some_and(|words| signal.is_set_by(&words))
    })
}

/// Whether any of these steps writes where a run signal is.
pub fn is_written_by(profile: &Profile, steps: &[Step]) -> bool {
    let writes = steps.iter().filter_map(Step::frame).flat_map(|frame| &frame.writes);
    let mut written = writes.filter_map(|(id, _)| profile.points.get(*id)).flat_map(addresses);
    written.any(|at| signals(profile).any(|signal| addresses(signal.point).any(|own| own == at)))
}

impl Signal<'_> {
    fn is_set_by(&self, words: &[u16]) -> bool {
        let Reading::Value(value) = Layout::of(self.profile).decode(self.profile, self.point, words) else {
            return true;
        };
        self.runs.evaluate(&|_| value.as_f64()) != Some(0.0)
    }

    fn is_set(&self, words: &Words) -> bool {
        self.is_set_by(
            &addresses(self.point).map(|at| words.get(&at).copied().unwrap_or(0)).collect::<Vec<_>>(),
        )
    }

    /// Its words before any command.
    fn at_rest(&self) -> Words {
        let held = |at| {
            self.profile
                .details()
                .find_map(|(_, point, detail)| detail.held.filter(|_| addresses(point).any(|own| own == at)))
        };
        addresses(self.point).map(|at| (at, held(at).unwrap_or(0))).collect()
    }

    /// What its words can be after each frame of these steps.
    fn follow(&self, steps: &[Step], start: Words) -> Vec<Vec<Words>> {
        let (mut ways, mut after) = (vec![start], Vec::new());
        for step in steps {
            let skipped = if step.condition.is_some() { ways.clone() } else { Vec::new() };
            let writes = step.frame().into_iter().flat_map(|frame| &frame.writes);
            let writes = writes.filter_map(|(id, source)| Some((self.profile.points.get(*id)?, source)));
            let mut is_touched = false;
            for (point, source) in writes
                .filter(|(point, _)| addresses(point).any(|at| addresses(self.point).any(|own| own == at)))
            {
                let values = self.values(point, source);
                ways = ways
                    .iter()
                    .flat_map(|words| values.iter().filter_map(|value| self.written(words, point, value)))
                    .collect();
                ways.sort();
                ways.dedup();
                ways.truncate(MOST_WAYS);
                is_touched = true;
            }
            if is_touched {
                after.push(ways.clone());
                ways.extend(skipped);
            }
        }
        after
    }

    /// The values that a write can have. One that is not known stands as those that set each bit, and the extremes.
    fn values(&self, point: &Point, source: &Source) -> Vec<Value> {
        let choices = match source {
            Source::Constant(value) => return vec![value.clone()],
            Source::Computed(expression) => expression.choices(),
            _ => None,
        };
        let any = || {
            let storable = point.storable();
            (-1..=16)
                .map(f64::from)
                .chain((5..32).map(|bit| 2_f64.powi(bit)))
                .map(|raw| raw * point.scale)
                .chain([storable.min, storable.max])
                .collect()
        };
        choices
            .unwrap_or_else(any)
            .into_iter()
            .filter_map(|number| nearest(self.profile, point, number).ok())
            .collect()
    }

    fn written(&self, words: &Words, point: &Point, value: &Value) -> Option<Words> {
        let present: Vec<u16> = addresses(point).map(|at| words.get(&at).copied().unwrap_or(0)).collect();
        let new = Layout::of(self.profile).encode(self.profile, point, value, &present).ok()?;
        Some(words.clone().into_iter().chain(addresses(point).zip(new)).collect())
    }

    /// Its words wherever these steps have set it.
    fn set_by(&self, steps: &[Step]) -> Vec<Words> {
        self.follow(steps, self.at_rest()).into_iter().flatten().filter(|words| self.is_set(words)).collect()
    }
}

/// Refuses a profile of format 2 in which a stop leaves a run signal set, or a command sets one that must not.
pub fn check(profile: &Profile) -> Result<(), String> {
    let fail = |command: &Command, why: String| Err(format!("command {}: {why}", quote(&command.name)));
    let stops: Vec<_> = profile.commands.iter().filter(|command| command.is_stop()).collect();
    for command in &profile.commands {
        let (steps, name) = (profile.steps(command), command.name.as_str());
        let may_start = matches!(command.kind, CommandKind::Ordinary | CommandKind::Jog)
            && matches!(command.access, Some(Class::Motion | Class::Raw))
            && !STILL.contains(&name);
        let mut starts = false;
        for signal in signals(profile) {
            let (path, set) = (&signal.point.path, signal.set_by(&steps));
            if !set.is_empty() && !may_start {
                return fail(
                    command,
                    format!(
                        "it can set the run signal in {path}, and must start nothing; write a value for which `runs` is false"
                    ),
                );
            } else if !set.is_empty() && stops.is_empty() {
                return fail(
                    command,
                    format!("it sets the run signal in {path}, so the profile needs a stop command"),
                );
            }
            for (stop, words) in stops.iter().flat_map(|stop| set.iter().map(move |words| (stop, words))) {
                let last = signal.follow(&profile.steps(stop), words.clone()).pop();
                if last.is_none_or(|ways| ways.iter().any(|words| signal.is_set(words))) {
                    return fail(
                        stop,
                        format!(
                            "it leaves set the run signal in {path}, which {name} sets; add a write that clears it"
                        ),
                    );
                }
            }
            starts |= !set.is_empty();
        }
        if !starts && (name.starts_with("move_") || matches!(name, "jog" | "home")) {
            return fail(command, "it sets no run signal; give the point that starts the motor a `runs`, such as runs = \"value & 1\"".into());
        }
    }
    let is_held_set = |signal: &Signal| {
        signal.at_rest().values().any(|&word| word != 0) && signal.is_set(&signal.at_rest())
    };
    match signals(profile).find(|signal| !signal.set_by(profile.enter()).is_empty() || is_held_set(signal)) {
        Some(signal) => Err(format!(
            "point {}: its `held` word, or the sequence enter, sets its run signal",
            quote(&signal.point.path)
        )),
        None => Ok(()),
    }
}
