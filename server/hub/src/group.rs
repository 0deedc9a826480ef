//! A group of drives: the status that sums theirs up, and the commands that go to them all.

use std::sync::{Arc, Weak};

use drivegate_core::profile::STOP_PENDING;
use drivegate_core::{Outcome, PointId, Reading, Stop, Value, Verdict};
use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use serde_json::json;

use crate::added::{ALL_ONLINE, APPLY_RECIPE, SAVE_RECIPE};
use crate::alarm_paths::FAULT;
use crate::device::{Device, Listener};
use crate::recipe_book::RecipeBook;
use crate::request::{Action, Answer, Call, Request, Runner, details};
use crate::samples::Presence;

/// Each is true if it is for any drive.
const FLAGS: [&str; 3] = ["status/moving", FAULT, STOP_PENDING];
/// The worst first: what may have happened, then what did not.
const GRAVITY: [Verdict; 8] = [
    Verdict::Unknown,
    Verdict::Offline,
    Verdict::Refused,
    Verdict::Expired,
    Verdict::Busy,
    Verdict::Denied,
    Verdict::Invalid,
    Verdict::Ok,
];

#[derive(Default)]
struct Members {
    all: Vec<Arc<Device>>,
    /// One drive of each line on which a stop is broadcast first.
    broadcasters: Vec<Arc<Device>>,
}

pub struct Group {
    pub device: Arc<Device>,
    /// It is held while the status is worked out and shown, since several lines' threads do that.
    members: Mutex<Members>,
    pub recipes: Arc<RecipeBook>,
}

impl Group {
    pub fn new(device: Device) -> Arc<Self> {
        let device = Arc::new(device);
        let group =
            Arc::new(Self { recipes: RecipeBook::new(device.clone()), device, members: Mutex::default() });
        group.device.runner.get_or_init(|| Arc::downgrade(&group) as Weak<dyn Runner>);
        group
    }

    pub fn set_members(self: &Arc<Self>, all: Vec<Arc<Device>>, broadcasters: Vec<Arc<Device>>) {
        all.iter().for_each(|member| member.listen(Arc::downgrade(self) as Weak<dyn Listener>));
        *self.members.lock() = Members { all, broadcasters };
        self.sum_up();
    }

    fn sum_up(&self) {
        let members = self.members.lock();
        let any = |path| {
            let having =
                members.all.iter().filter_map(|member| Some((member, member.profile().by_path(path)?)));
            // Ordered so that one that is true counts most, and one that is not known more than one that is false.
            let ranks = having.map(|(member, id)| match member.sample(id).good() {
                _ if path == STOP_PENDING => 2 * u8::from(member.is_stop_pending()),
                Some(value) => 2 * u8::from(value.as_f64() != Some(0.0)),
                None => 1,
            });
            ranks.max().map_or(Reading::Unsupported, |rank| {
                if rank == 1 { Reading::Bad } else { Reading::Value(Value::Bool(rank == 2)) }
            })
        };
        let online =
            (ALL_ONLINE, Reading::Value(Value::Bool(members.all.iter().all(|member| member.is_online()))));
        let all = FLAGS.into_iter().map(|path| (path, any(path))).chain([online]);
        self.device.keep(
            &all.filter_map(|(path, reading)| Some((self.device.profile().by_path(path)?, reading)))
                .collect::<Vec<_>>(),
        );
    }

    /// Gives the command to every drive that has it. One that lacks a kind of stop gets the other.
    fn pass_on(&self, call: Call) -> BoxFuture<'static, Answer> {
        let (all, broadcasters) = {
            let members = self.members.lock();
            (members.all.clone(), members.broadcasters.clone())
        };
        let is_stop = self.device.profile().is_stop(&call.name);
        for handle in broadcasters.iter().filter(|_| is_stop).filter_map(|member| member.handle.get()) {
            handle.broadcast(if call.name == "stop" { Stop::Ramp } else { Stop::Quick });
        }
        let submit = |member: &Arc<Device>| {
            let commands = member.profile().commands.iter();
            let command = commands
                .clone()
                .find(|command| command.name == call.name)
                .or_else(|| commands.filter(|_| is_stop).find(|command| command.is_stop()))?;
            let action = Action::bare(&command.name);
            let (name, request) =
                (member.name().to_owned(), Request { action, id: None, time_left: call.time_left });
            Some(member.submit(call.stamp, &call.caller, request).map(|outcome| (name, outcome)))
        };
        join_all(all.iter().filter_map(submit).collect::<Vec<_>>()).map(summed_up).boxed()
    }
}

fn summed_up(results: Vec<(String, Outcome)>) -> Answer {
    let worst =
        GRAVITY.into_iter().find(|worst| results.iter().any(|(_, outcome)| outcome.verdict == *worst));
    let words = results.iter().map(|(name, outcome)| match outcome.verdict {
        Verdict::Ok => format!("{name}: ok"),
        _ => format!("{name}: {outcome}"),
    });
    let outcome = Outcome::new(worst.unwrap_or(Verdict::Ok), words.collect::<Vec<_>>().join("; "));
    let drives = results.into_iter().map(|(name, outcome)| {
        (name, json!({ "result": outcome.verdict.as_str(), "message": outcome.message }))
    });
    Answer { outcome, details: details([("drives", drives.collect())]), ending: None }
}

impl Listener for Group {
    fn changed(&self, member: &Device, points: &[PointId]) {
        if points.iter().any(|&id| FLAGS.contains(&&*member.profile().points[id].path)) {
            self.sum_up();
        }
        self.recipes.compare(member);
    }

    fn presence(&self, _: &Device, _: &Presence) {
        self.sum_up();
    }
}

impl Runner for Group {
    fn recipe_folder(&self) -> Option<std::path::PathBuf> {
        self.recipes.folder()
    }

    fn run(self: Arc<Self>, call: Call) -> BoxFuture<'static, Answer> {
        match call.name.as_str() {
            APPLY_RECIPE => self.recipes.clone().apply(call).boxed(),
            SAVE_RECIPE => self.recipes.clone().save(call).boxed(),
            _ => self.pass_on(call),
        }
    }
}
