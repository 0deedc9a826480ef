//! `drivegate restore`. The gateway plans; each write is then an ordinary one, checked and audited.

use std::collections::HashMap;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::backup::{self, add_rows, literal};
use super::client::Client;
use super::{With, as_obstacle, complain, exit_code, failure, show};
use crate::backup::{Plan, Stage, Step};
use crate::cli::signals::Signals;
use crate::cli::table::{Table, printable};

/// A parameter may need others before the drive takes it, or be changed again by a later one.
const TRIES: u8 = 3;
/// How long an interrupted restore waits for the result of the write that is under way.
const LAST_RESULT: Duration = Duration::from_secs(10);

#[derive(Args)]
#[group(id = "restore")]
pub struct Options {
    /// The device's name
    device: String,
    /// A backup
    file: PathBuf,
    /// Write without asking. This does not save; see --save
    #[arg(short, long)]
    yes: bool,
    /// Check everything and show the plan, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Also write the address, the baud rate and the like
    #[arg(long)]
    line_settings: bool,
    /// Save to EEPROM afterwards, without asking
    #[arg(long)]
    save: bool,
}

/// What has happened so far.
#[derive(Default, Serialize)]
struct Record {
    plan: Vec<Step>,
    written: Vec<String>,
    /// A write whose result never came.
    unconfirmed: Option<String>,
    /// What differed when the drive was last read, and has not been written since.
    remaining: Vec<String>,
    power_cycle: Vec<String>,
    /// `None` when the drive has no such command, or the restore never began.
    saved: Option<bool>,
}

struct Restore<'a> {
    client: Client,
    options: &'a Options,
    text: String,
    as_json: bool,
    is_verified: bool,
    record: Record,
}

pub async fn run(with: &With<Options>) -> anyhow::Result<ExitCode> {
    let (text, _) = backup::open(&with.own.file)?;
    let (client, record) = (with.client()?, Record::default());
    let mut restore =
        Restore { client, options: &with.own, text, as_json: with.json, is_verified: false, record };
    let result = restore.run().await.map_err(as_obstacle);
    restore.summarise();
    let (name, message) = result.as_ref().err().map_or(("ok", ""), |error| (&error.result, &error.message));
    if with.json {
        let mut record = json!(restore.record);
        (record["result"], record["message"]) = (name.into(), message.into());
        show(format!("{record:#}\n"))?;
    }
    let code = exit_code(name);
    result.err().inspect(complain);
    Ok(code)
}

async fn confirm(question: &str) -> bool {
    eprint!("{question} [y/N] ");
    let read = || std::io::stdin().lines().next().and_then(Result::ok).unwrap_or_default();
    let answer = tokio::task::spawn_blocking(read).await.unwrap_or_default();
    if !std::io::stdin().is_terminal() {
        eprintln!();
    }
    ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
}

fn interrupted() -> anyhow::Error {
    failure("interrupted", "the restore was told to stop")
}

/// For work that changes nothing, and so can be dropped.
async fn unless_stopped<T>(
    signals: &mut Signals,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    tokio::select! {
        biased;
        _ = signals.next() => Err(interrupted()),
        result = work => result,
    }
}

impl Restore<'_> {
    /// A closed output must not cut a restore short.
    fn say(&self, text: impl std::fmt::Display) {
        let _ = if self.as_json {
            writeln!(std::io::stderr(), "{text}")
        } else {
            writeln!(std::io::stdout(), "{text}")
        };
    }

    async fn run(&mut self) -> anyhow::Result<()> {
        let mut plan = self.plan().await?;
        self.record.plan = plan.steps.clone();
        self.present(&plan);
        check(&plan.steps)?;
        self.require_rest(&plan, true).await?;
        if self.options.dry_run {
            return Ok(());
        }
        if !plan.steps.is_empty() && !self.options.yes {
            if !confirm(&format!("Write these to {}?", self.options.device)).await {
                return Err(failure("declined", "nothing was written; --yes writes without asking"));
            }
            // The question may have stood for hours.
            plan = self.plan().await?;
            if plan.steps != self.record.plan {
                return Err(failure(
                    "refused",
                    "the drive has changed since the plan was made; nothing was written",
                ));
            }
        }
        let mut signals = Signals::new()?;
        self.record.saved = plan.save.as_ref().map(|_| false);
        self.write_all(plan.clone(), &mut signals).await?;
        self.offer_to_save(&plan, &mut signals).await
    }

    /// Reads the drive again. The steps are those that this run may make.
    async fn plan(&self) -> anyhow::Result<Plan> {
        let mut plan = backup::plan(&self.client, &self.options.device, &self.text).await?;
        if let Some(models) = &plan.comparison.other_model {
            return Err(failure(
                "refused",
                format!("the drive and the file are of different models: {models}"),
            ));
        }
        plan.steps.retain(|step| step.stage != Stage::Line || self.options.line_settings);
        Ok(plan)
    }

    fn present(&self, plan: &Plan) {
        for change in &plan.comparison.identity {
            let (drive, file) = (literal(&change.left), literal(&change.right));
            self.say(printable(&format!(
                "Note: {} is {drive} in the drive, and {file} in the file.",
                change.path
            )));
        }
        let mut table = Table::new(["PARAMETER", "REF", "DRIVE", "FILE", "UNIT", "NOTE"]);
        for step in &plan.steps {
            let remarks = [
                (step.obstacle.is_some(), "CANNOT BE WRITTEN"),
                (step.stage == Stage::Motion, "CAN MOVE THE MOTOR"),
                (step.stage == Stage::Line, "line setting"),
                (step.power_cycle, "needs a power cycle"),
            ];
            let remarks: Vec<_> =
                remarks.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text).collect();
            add_rows(&mut table, &step.change, &remarks.join(", "));
        }
        self.say(if plan.steps.is_empty() { "There is nothing to write.".into() } else { table.to_string() });

        let is_planned = |path: &String| plan.steps.iter().any(|step| step.change.path == *path);
        let others = plan.comparison.parameters.iter().filter(|change| {
            !is_planned(&change.path) && !change.fields.iter().any(|field| is_planned(&field.path))
        });
        let (absent, line): (Vec<_>, Vec<_>) = others.partition(|change| change.right.is_null());
        if !line.is_empty() {
            let paths: Vec<_> = line.iter().map(|change| &*change.path).collect();
            self.say(format!("Line settings are left alone without --line-settings: {}.", paths.join(", ")));
        }
        if !absent.is_empty() {
            self.say(format!(
                "The file lacks {} of the drive's parameters; they are left alone.",
                absent.len()
            ));
        }
        if plan.motion_point.is_none() && !plan.steps.is_empty() {
            self.say(
                "This drive's status does not show motion. Keep the machine idle until the restore ends.",
            );
        }
    }

    async fn require_rest(&self, plan: &Plan, fresh: bool) -> anyhow::Result<()> {
        let Some(path) = &plan.motion_point else { return Ok(()) };
        let query = [("points", &**path), ("fresh", &fresh.to_string())];
        let answer =
            self.client.get(&self.client.route(&["devices", &self.options.device, "values"], &query)).await?;
        let sample = &answer["values"][path];
        match (sample["quality"].as_str(), &sample["value"]) {
            _ if answer["online"] == false => Err(failure("offline", "the drive does not answer")),
            (Some("good"), value) if value == false || value.as_f64() == Some(0.0) => Ok(()),
            (Some("good"), _) => Err(failure("refused", "the motor is moving; stop it first")),
            _ => Err(failure("refused", format!("{path} cannot be read, so the motor may be moving"))),
        }
    }

    /// Writes in rounds, reading everything again after each, until the drive is as the file says.
    async fn write_all(&mut self, mut plan: Plan, signals: &mut Signals) -> anyhow::Result<()> {
        let mut tries: HashMap<String, u8> = HashMap::new();
        let mut refusals: HashMap<String, anyhow::Error> = HashMap::new();
        while !plan.steps.is_empty() {
            self.record.remaining = plan.steps.iter().map(|step| step.change.path.clone()).collect();
            check(&plan.steps)?;
            let round = next_round(&plan.steps, &tries);
            if round.is_empty() {
                let message =
                    format!("{} keeps another value than the one written", self.record.remaining[0]);
                let refusal = self.record.remaining.iter().find_map(|path| refusals.remove(path));
                return Err(refusal.unwrap_or_else(|| failure("refused", message)));
            }
            let written = self.record.written.len();
            for (index, step) in round.into_iter().enumerate() {
                unless_stopped(signals, self.require_rest(&plan, index == 0 || step.stage >= Stage::Motion))
                    .await?;
                *tries.entry(step.change.path.clone()).or_default() += 1;
                refusals
                    .extend(self.write(step, signals).await?.map(|error| (step.change.path.clone(), error)));
            }
            if self.record.written.len() > written {
                plan = unless_stopped(signals, self.plan()).await?;
            }
        }
        self.record.remaining.clear();
        self.is_verified = true;
        Ok(())
    }

    /// A refusal, which other writes may cure, is returned; any other failure ends the restore.
    async fn write(&mut self, step: &Step, signals: &mut Signals) -> anyhow::Result<Option<anyhow::Error>> {
        let (path, body) = (&step.change.path, json!({ "value": step.change.right }));
        let route = self.client.route(&["devices", &self.options.device, "set", path], &[]);
        let mut is_stopped = false;
        let result = {
            let mut writing = std::pin::pin!(self.client.command(&route, &body));
            tokio::select! {
                result = &mut writing => result,
                _ = signals.next() => {
                    is_stopped = true;
                    let unknown = |_| Err(failure("unknown", "its result did not come"));
                    tokio::time::timeout(LAST_RESULT, writing).await.unwrap_or_else(unknown)
                }
            }
        };
        let refusal = match result.map_err(as_obstacle) {
            Ok(_) => {
                self.say(printable(&format!("wrote {path} = {}", step.change.right)));
                self.record.remaining.retain(|other| other != path);
                self.record.written.push(path.clone());
                self.record.power_cycle.extend(step.power_cycle.then(|| path.clone()));
                None
            }
            Err(error) => {
                let failed = failure(&error.result, format!("{path}: {}", error.message));
                self.record.unconfirmed = (error.result == "unknown").then(|| path.clone());
                if !["refused", "invalid"].contains(&error.result.as_str()) {
                    return Err(failed);
                }
                self.say(printable(&format!("not taken: {path}: {}", error.message)));
                Some(failed)
            }
        };
        if is_stopped { Err(interrupted()) } else { Ok(refusal) }
    }

    async fn offer_to_save(&mut self, plan: &Plan, signals: &mut Signals) -> anyhow::Result<()> {
        let Some(description) = &plan.save else { return Ok(()) };
        let may_ask = !self.options.yes && !self.record.written.is_empty();
        if self.options.save || may_ask {
            self.say(printable(&format!("save_parameters: {description}")));
        }
        let asking = async { Ok(self.options.save || (may_ask && confirm("Save to EEPROM?").await)) };
        if unless_stopped(signals, asking).await? {
            self.require_rest(plan, true).await?;
            let route = self.client.route(&["devices", &self.options.device, "call", "save_parameters"], &[]);
            let message = self.client.command(&route, &json!({})).await?;
            self.say(printable(&format!("Saved to EEPROM: {message}")));
            self.record.saved = Some(true);
        }
        Ok(())
    }

    fn summarise(&self) {
        let Record { plan, written, unconfirmed, remaining, power_cycle, saved } = &self.record;
        match (written.len(), remaining.len()) {
            (0, 0) => {}
            (count, _) if self.is_verified => self.say(format!("Done: {count} written and read back.")),
            (count, left) => self.say(format!(
                "Cut short: {count} written, as listed above, and {left} not. Run it again to finish."
            )),
        }
        if let Some(path) = unconfirmed {
            self.say(format!("{path} may or may not have been written."));
        }
        if *saved == Some(false) {
            let device = &self.options.device;
            self.say(format!("Not saved: changes last until power-off. `drivegate call {device} save_parameters` keeps them."));
        }
        if !power_cycle.is_empty() {
            self.say(format!("These take effect after a power cycle: {}.", power_cycle.join(", ")));
        }
        if plan.iter().any(|step| step.stage == Stage::Line && written.contains(&step.change.path)) {
            self.say("Line settings have changed: make the gateway's configuration match them.");
        }
    }
}

/// Refuses the whole plan if the gateway would refuse any of its writes.
fn check(steps: &[Step]) -> anyhow::Result<()> {
    const SHOWN: usize = 10;
    let obstacles: Vec<_> = steps.iter().filter_map(|step| step.obstacle.as_ref()).collect();
    let Some(first) = obstacles.first() else { return Ok(()) };
    let causes: String =
        obstacles.iter().take(SHOWN).map(|obstacle| format!("\n  {}", obstacle.message)).collect();
    Err(failure(
        &first.result,
        format!("{} of the {} writes cannot be made:{causes}", obstacles.len(), steps.len()),
    ))
}

/// The steps to make before the drive is read again; none when no try is left. What was refused waits
/// for the rest, which may cure it. What can move, lock or cut off the drive waits until all else is right.
fn next_round<'a>(steps: &'a [Step], tries: &HashMap<String, u8>) -> Vec<&'a Step> {
    let rank = |step: &Step| {
        (step.stage.max(Stage::Ordinary), tries.get(&step.change.path).copied().unwrap_or(0), step.stage)
    };
    let next = steps.iter().map(rank).min().filter(|&(_, tries, _)| tries < TRIES);
    steps.iter().filter(|step| Some(rank(step)) == next).collect()
}
