//! A group's recipes: applying one, saving one, and whether the machine is still as the last one has it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use drivegate_core::text::{quote, suggestion};
use drivegate_core::{Cause, Outcome, Reading, Value, Verdict};
use drivegate_line::{QUEUE_TIME, Stamp};
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use crate::added::{RECIPE_MATCHES, RECIPE_NAME, RECIPE_STATE};
use crate::backup::Backup;
use crate::changeover::{self, Job, Step};
use crate::device::Device;
use crate::motion;
use crate::recipe::{self, Member, Part};
use crate::request::{Action, Answer, Call, Caller, Changeover, Details, details, ending};
use crate::settings::Severity;
use crate::store::write_whole;
use crate::users::Role;

/// The values of the recipe in use are read this often, on each drive that has no more than so many. The sweep
/// reads the others.
const REVIEW: Duration = Duration::from_secs(5);
const REVIEWED_VALUES: usize = 64;
pub const DISK_TIME: Duration = Duration::from_secs(10);
const SHOWN_PROBLEMS: usize = 5;

/// The turn, the recipe's name and its file, and the drives.
type Opened = (OwnedMutexGuard<()>, String, PathBuf, Vec<Arc<Device>>);

#[derive(Default)]
struct State {
    folder: PathBuf,
    members: Vec<Arc<Device>>,
    /// The latest recipe's drives, their parts, and whether each matches.
    latest: Vec<(Arc<Device>, Part, bool)>,
    has_reviewer: bool,
}

pub struct RecipeBook {
    group: Arc<Device>,
    state: Mutex<State>,
    /// Held by a changeover or a save.
    turn: Arc<tokio::sync::Mutex<()>>,
}

pub fn member(device: &Arc<Device>) -> Member {
    Member { name: device.name().into(), setup: device.setup().clone(), options: device.options.clone() }
}

fn text(text: &str) -> Reading {
    Reading::Value(text.into())
}

pub fn invalid(why: String) -> Outcome {
    Outcome::invalid(Cause::Other, why)
}

impl RecipeBook {
    pub fn new(group: Arc<Device>) -> Arc<Self> {
        group.show([
            (RECIPE_STATE, text("none")),
            (RECIPE_NAME, text("")),
            (RECIPE_MATCHES, Reading::Value(Value::Bool(false))),
        ]);
        Arc::new(Self { group, state: Mutex::default(), turn: Arc::default() })
    }

    pub fn configure(&self, folder: PathBuf, members: Vec<Arc<Device>>) {
        let mut state = self.state.lock();
        for (device, ..) in &mut state.latest {
            let is_alike = |new: &&Arc<Device>| {
                new.name() == device.name()
                    && new.profile() == device.profile()
                    && new.options.axis == device.options.axis
            };
            *device = members.iter().find(is_alike).unwrap_or(device).clone();
        }
        (state.folder, state.members) = (folder, members);
    }

    pub fn folder(&self) -> Option<PathBuf> {
        Some(self.state.lock().folder.clone()).filter(|folder| folder != Path::new(""))
    }

    /// A drive's values have changed.
    pub fn compare(&self, changed: &Device) {
        let mut state = self.state.lock();
        let Some((device, part, matches)) =
            state.latest.iter_mut().find(|(device, ..)| device.name() == changed.name())
        else {
            return;
        };
        let now = changeover::matches(device, part);
        if std::mem::replace(matches, now) != now {
            self.show_matches(&state);
        }
    }

    fn show_matches(&self, state: &State) {
        self.group.show([(
            RECIPE_MATCHES,
            Reading::Value(Value::Bool(state.latest.iter().all(|(.., matches)| *matches))),
        )]);
    }

    fn open(&self, call: &Call) -> Result<Opened, Outcome> {
        let (state, name) =
            (self.state.lock(), call.arguments.first().and_then(Value::as_str).unwrap_or_default());
        let file = recipe::file(&state.folder, name).map_err(invalid)?;
        let busy = |_| {
            Outcome::new(Verdict::Busy, "a recipe is being applied or saved; wait for its end, or call stop")
        };
        Ok((self.turn.clone().try_lock_owned().map_err(busy)?, name.into(), file, state.members.clone()))
    }

    /// Answers once every value is confirmed and every move accepted, or once it has failed.
    pub async fn apply(self: Arc<Self>, call: Call) -> Answer {
        self.try_apply(call).await.unwrap_or_else(Answer::from)
    }

    async fn try_apply(self: Arc<Self>, call: Call) -> Result<Answer, Outcome> {
        let (turn, name, file, devices) = self.open(&call)?;
        let members: Vec<_> = devices.iter().map(member).collect();
        // The turn goes with the read, so a disk that hangs takes up one thread.
        let reading = tokio::task::spawn_blocking(move || (read(&file, &members), turn));
        let read = timeout(call.time_left.map_or(QUEUE_TIME, |left| left.min(QUEUE_TIME)), reading).await;
        let (parts, turn) = read
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| Outcome::new(Verdict::Expired, "its file could not be read in time"))?;
        let mut steps: Vec<_> =
            parts?.into_iter().map(|part| Step::new(devices[part.member].clone(), part)).collect();
        let changeover = Changeover {
            recipe: name,
            user: call.caller.user.clone(),
            source: call.caller.interface().into(),
        };
        self.group.tell(|listener| listener.changeover(&self.group, &changeover, None));
        self.follow(&changeover.recipe, &steps);

        // The engineer who wrote the file has chosen its values.
        let author = Caller { role: Role::Engineer, ..call.caller };
        let job = Job::new(author, call.stamp, devices.into_iter().chain([self.group.clone()]).collect());
        let has_begun = job.begin(&mut steps).await;
        let ((outcome, drives), (end, ending)) = (job.report(&steps), ending());
        let has_moves = steps.iter().any(|step| step.part.target.is_some());
        let finish = async move {
            job.finish(&mut steps).await;
            let (outcome, drives) = job.report(&steps);
            let ended = self.end(&changeover, &outcome, drives, turn);
            let _ = end.send(ended.clone());
            Answer { outcome, details: ended, ending: None }
        };
        if !has_begun || !has_moves {
            return Ok(finish.await);
        }
        tokio::spawn(finish);
        Ok(Answer { outcome, details: details([("drives", drives)]), ending: Some(ending) })
    }

    fn follow(self: &Arc<Self>, name: &str, steps: &[Step]) {
        let mut state = self.state.lock();
        self.group.show([(RECIPE_STATE, text("applying")), (RECIPE_NAME, text(name))]);
        state.latest = steps
            .iter()
            .map(|step| {
                (step.device.clone(), step.part.clone(), changeover::matches(&step.device, &step.part))
            })
            .collect();
        self.show_matches(&state);
        if !std::mem::replace(&mut state.has_reviewer, true) {
            tokio::spawn(review(Arc::downgrade(self)));
        }
    }

    fn end(
        &self,
        changeover: &Changeover,
        outcome: &Outcome,
        drives: serde_json::Value,
        turn: OwnedMutexGuard<()>,
    ) -> Details {
        let state = if outcome.verdict == Verdict::Ok { "applied" } else { "failed" };
        let ended = details([
            ("state", state.into()),
            ("message", outcome.message.as_str().into()),
            ("drives", drives),
        ]);
        self.group.tell(|listener| listener.changeover(&self.group, changeover, Some(outcome)));
        // Whoever sees the end may apply the next at once, and that one's state must come after this.
        let _in_order = self.state.lock();
        drop(turn);
        self.group.show([(RECIPE_STATE, text(state))]);
        ended
    }

    /// Reads every drive afresh, and writes the file. One of the same name is kept as `NAME.toml.old`.
    pub async fn save(self: Arc<Self>, call: Call) -> Answer {
        self.try_save(call).await.unwrap_or_else(|outcome| outcome).into()
    }

    async fn try_save(&self, call: Call) -> Result<Outcome, Outcome> {
        let (turn, name, file, devices) = self.open(&call)?;
        let read = devices.iter().map(async |device| {
            let named = |outcome: Outcome| Outcome {
                message: format!("{}: {}", device.name(), outcome.message),
                ..outcome
            };
            let sweep = Action::bare("read_parameters");
            let backup = Backup::after(device, || device.submit(Stamp::now(), &call.caller, sweep.into()))
                .await
                .map_err(named)?;
            let status = motion::status(device);
            match status.is_moving {
                Some(true) => Err(named(Outcome::new(Verdict::Refused, "it is moving; stop it first"))),
                _ => Ok((member(device), backup.parameters, status.position)),
            }
        });
        let drives = join_all(read).await.into_iter().collect::<Result<Vec<_>, _>>()?;
        let writing = tokio::task::spawn_blocking(move || (write(&file, &recipe::to_text(&drives)), turn).0);
        match timeout(DISK_TIME, writing).await {
            Ok(Ok(Ok(()))) => Ok(Outcome::new(Verdict::Ok, format!("saved as {name}.toml"))),
            Ok(Ok(Err(error))) => Err(Outcome::new(
                Verdict::Refused,
                format!("cannot write {name}.toml in the recipes' folder: {error}"),
            )),
            _ => Err(Outcome::new(Verdict::Unknown, "the disk hangs")),
        }
    }
}

pub fn read(file: &Path, members: &[Member]) -> Result<Vec<Part>, Outcome> {
    let name = |file: &Path| file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    if !file.exists() {
        let (wanted, known): (_, Vec<_>) = (
            name(file),
            file.parent().map(recipe::files).unwrap_or_default().iter().map(|file| name(file)).collect(),
        );
        let near = suggestion(&wanted, known.iter().map(String::as_str));
        return Err(Outcome::invalid(
            Cause::OutOfRange,
            format!("no recipe is called {}{near}", quote(&wanted)),
        ));
    }
    let (parts, report) = recipe::read(file, members);
    parts.ok_or_else(|| {
        let errors =
            report.problems.iter().filter(|problem| problem.severity == Severity::Error).take(SHOWN_PROBLEMS);
        let described = errors.map(|error| {
            let line = error.line.map(|line| format!(":{line}")).unwrap_or_default();
            format!("{}.toml{line}: {} {}", name(file), error.key, error.message)
        });
        invalid(format!("nothing was done: {}", described.collect::<Vec<_>>().join("; ")))
    })
}

fn write(file: &Path, text: &str) -> std::io::Result<()> {
    file.parent().map(std::fs::create_dir_all).transpose()?;
    match std::fs::read(file) {
        Ok(old) => write_whole(&file.with_extension("toml.old"), &old, None)?,
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    write_whole(file, text.as_bytes(), None)
}

/// Has a change at a keypad show sooner than the next sweep would.
async fn review(book: Weak<RecipeBook>) {
    loop {
        tokio::time::sleep(REVIEW).await;
        let Some(book) = book.upgrade() else { return };
        let refresh = |(device, part, _): &(Arc<Device>, Part, bool)| {
            (part.values.len() <= REVIEWED_VALUES)
                .then(|| device.refresh(part.values.iter().map(|(id, _)| *id).collect()))
        };
        let reads: Vec<_> = book.state.lock().latest.iter().filter_map(refresh).collect();
        drop(book);
        join_all(reads).await;
    }
}
