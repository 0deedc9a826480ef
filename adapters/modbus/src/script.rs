//! Commands that a profile spells out as steps.

use std::time::Duration;

use drivegate_core::profile::{Action, Expression, Frame, Input, Source, Step};
use drivegate_core::{
    Cause, Command, Done, Effect, Fault, Link, PointId, Turn, Value, after_save, refuse, require_sole_master,
    retry,
};

use crate::codec::Table;
use crate::device::{Device, Refusal, SLOW_REPLY, located};
use crate::layout::nearest;

/// A drive may answer these only once it has written its memory, or restarted a part of itself.
const SLOW_COMMANDS: [&str; 3] = ["save_parameters", "restore_factory_parameters", "reset_fault"];
/// Between the reads of a wait.
const WAIT_PAUSE: Duration = Duration::from_millis(10);
const READ_AND_WRITE: u8 = 23;

/// Why a relative move is refused on a device with position limits.
pub const MOVING: &str =
    "the motor is moving, so the end of a relative move cannot be checked against the limits";

type Values = Vec<(PointId, Value)>;

/// Runs a command that the profile spells out.
pub async fn run(device: &Device, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
    Script::new(device, link, &command.name, arguments).run(&device.setup.profile.steps(command)).await
}

/// Checks a value that comes from a command's argument as if it were written to the point itself.
pub fn accept(device: &Device, id: PointId, value: &Value) -> Result<Value, Fault> {
    Ok(device.point(id)?.accept(value, device.setup.own_range(id))?)
}

/// One run of some steps.
pub struct Script<'a> {
    device: &'a Device,
    link: &'a dyn Link,
    name: &'a str,
    arguments: &'a [Value],
    /// The frames that the drive has taken so far.
    pub done: usize,
}

impl<'a> Script<'a> {
    pub fn new(device: &'a Device, link: &'a dyn Link, name: &'a str, arguments: &'a [Value]) -> Self {
        Self { device, link, name, arguments, done: 0 }
    }

    /// Checks the steps, and then takes them.
    pub async fn run(mut self, steps: &[Step]) -> Done {
        let values = self.resolve(steps).await?;
        self.perform(steps, values).await
    }

    /// The value of an expression, on freshly read points.
    pub async fn evaluate(&self, expression: &Expression) -> Result<f64, Fault> {
        retry(async || self.device.read(self.link, expression.points()).await).await?;
        if let Some(&id) = expression.points().iter().find(|&&id| self.link.latest(id).is_none()) {
            return refuse(format!(
                "{} needs {}, which the drive does not give",
                self.name,
                self.device.point(id)?.path
            ));
        }
        let number = expression.evaluate(&|input| match input {
            Input::Point(id) => self.link.latest(id)?.as_f64(),
            Input::Local(index) => self.arguments.get(index)?.as_f64(),
            _ => None,
        });
        number.ok_or_else(|| {
            Fault::Refused(format!("{} would divide by zero with the drive's present values", self.name))
        })
    }

    /// Works out and checks each step's values before the first is written. A wrong one counts only once its
    /// step is reached, if a point or a refusal decides whether it is.
    pub async fn resolve(&self, steps: &[Step]) -> Result<Vec<Result<Values, Fault>>, Fault> {
        let (mut all, mut may_end) = (Vec::new(), false);
        for step in steps {
            let is_sure = match &step.condition {
                Some(condition) => condition.points().is_empty() && self.evaluate(condition).await? != 0.0,
                None => true,
            };
            let mut values: Result<Values, Fault> = Ok(Vec::new());
            for (id, source) in step.frame().into_iter().flat_map(|frame| &frame.writes) {
                let value = self.value(*id, source).await;
                values = values.and_then(|values: Values| Ok([values, vec![(*id, value?)]].concat()));
            }
            may_end |= matches!(step.action, Action::Refuse(_) | Action::Finish(_))
                && all.iter().all(|before: &Result<Values, _>| before.as_ref().is_ok_and(Vec::is_empty));
            match values {
                Err(fault) if fault.is_loss() || (is_sure && !may_end) => return Err(fault),
                values => all.push(values),
            }
        }
        Ok(all)
    }

    async fn value(&self, id: PointId, source: &Source) -> Result<Value, Fault> {
        let (point, setup) = (self.device.point(id)?, &self.device.setup);
        let value = match source {
            Source::Constant(value) => return Ok(value.clone()),
            Source::Computed(expression) => nearest(&setup.profile, point, self.evaluate(expression).await?)?,
            Source::Argument(index) if *index < self.arguments.len() => self.arguments[*index].clone(),
            _ => return Err(Fault::Invalid(Cause::MissingArgument, "an argument is missing".into())),
        };
        let value = accept(self.device, id, &value)?;
        self.device.encode(point, &value, &vec![0; point.words.into()])?;
        // A common command's argument has its own bound, or is a distance or a direction.
        let bound = setup.limits.of(point.bound.filter(|_| !Command::COMMON.contains(&self.name)));
        if let (Some(range), Some(number)) = (bound, value.as_f64()) {
            range.check(&point.path, number)?;
        }
        Ok(value)
    }

    /// Makes each write once.
    pub async fn perform(&mut self, steps: &[Step], values: Vec<Result<Values, Fault>>) -> Done {
        // Refused halfway, it would leave the drive half told.
        for (id, _) in values.iter().flatten().flatten() {
            let point = self.device.point(*id)?;
            if point.is_partial() {
                require_sole_master(self.link, &point.path)?;
            }
        }
        let frames = steps.iter().filter_map(Step::frame).count();
        let mut sure = steps.iter().zip(&values).filter(|(step, _)| step.condition.is_none());
        let doomed = sure.find_map(|(_, values)| values.as_ref().err().cloned());
        for (step, values) in steps.iter().zip(values) {
            let progress = |why: &Fault, done| format!("{why} (after {done} of its {frames} writes)");
            let values = doomed.clone().filter(|_| step.frame().is_some()).map_or(values, Err);
            return Err(match self.take(step, values).await {
                Ok(None) => continue,
                Ok(Some(message)) => return Ok(message),
                Err(fault) if self.done == 0 => fault,
                Err(fault @ Fault::Aborted(_)) => fault,
                Err(fault @ (Fault::Refused(_) | Fault::Invalid(..))) => {
                    Fault::Refused(progress(&fault, self.done))
                }
                Err(fault) => Fault::Unconfirmed(progress(&fault, self.done)),
            });
        }
        Ok(format!("{} accepted", self.name))
    }

    /// Gives the message if the step ends the command.
    async fn take(&mut self, step: &Step, values: Result<Values, Fault>) -> Result<Option<String>, Fault> {
        if let Some(condition) = &step.condition
            && self.evaluate(condition).await? == 0.0
        {
            return Ok(None);
        }
        match &step.action {
            Action::Write(frame) => self.write(frame, &values?).await?,
            Action::Wait(until, limit, message) => self.wait(until, *limit, message).await?,
            Action::Pause(time) => {
                self.link.extend_limit(*time);
                self.link.sleep(*time).await;
            }
            Action::Finish(message) => return Ok(Some(message.clone())),
            Action::Refuse(why) => return refuse(why),
            _ => return refuse("this release does not know one of its steps"),
        }
        Ok(None)
    }

    /// A "no" is always one read after the limit, so a slow line cannot cause a false one.
    async fn wait(&self, until: &Expression, limit: Duration, message: &str) -> Result<(), Fault> {
        let (link, began, mut granted) = (self.link, self.link.now(), Duration::ZERO);
        loop {
            let is_last = link.now() >= began + limit;
            let answer = self.evaluate(until).await;
            let waited = (link.now() - began).min(limit);
            link.extend_limit(waited - std::mem::replace(&mut granted, waited));
            match answer {
                Ok(number) if number != 0.0 => return Ok(()),
                Ok(_) if is_last => return refuse(message),
                // A drive that resets itself is silent meanwhile.
                Err(fault) if is_last || !fault.is_loss() => return Err(fault),
                _ => link.sleep(WAIT_PAUSE).await,
            }
        }
    }

    /// A command's writes are not read back, since a trigger clears itself; they are only read again soon.
    async fn write(&mut self, frame: &Frame, values: &Values) -> Result<(), Fault> {
        let (device, link, began) = (self.device, self.link, self.link.now());
        let Some((first, value)) = values.first() else { return Ok(()) };
        let (point, is_slow) = (device.point(*first)?, SLOW_COMMANDS.contains(&self.name) || frame.no_reply);
        let patience = if is_slow && !frame.no_reply { SLOW_REPLY } else { Duration::ZERO };
        if frame.no_reply {
            link.expect_save();
        }
        let answer = match (&values[..], frame.then_read) {
            ([_], None) => device.store(link, point, value, patience).await.map(|answer| answer.map(drop)),
            _ => {
                let mut turn = link.turn().await?;
                let words = device.compose(values, |_, _| None)?.unwrap_or_default();
                turn.allow_slow_reply(patience);
                match frame.then_read {
                    Some(read) => self.write_and_read(&mut *turn, *first, &words, read).await,
                    None => device.put(link, &mut *turn, point, &words, false).await,
                }
            }
        };
        match answer {
            Err(Fault::Unconfirmed(_)) if frame.no_reply => {}
            answer => answer?.map_err(|refusal| refusal.into_fault(&point.path))?,
        }
        self.done += 1;
        for (id, _) in values {
            let (table, span) = located(device.point(*id)?)?;
            link.read_later(&device.points_at(table, span));
        }
        if is_slow {
            // It may as well answer at once, and be silent afterwards. If it stays so, the next step tells.
            link.expect_save();
            let _ = after_save(link, async || device.probe(link).await).await;
            // A reset that sets a bit must still be let clear it.
            link.extend_limit(SLOW_REPLY.min(link.now().saturating_sub(began)));
        }
        Ok(())
    }

    async fn write_and_read(
        &self,
        turn: &mut dyn Turn,
        first: PointId,
        words: &[u16],
        read: PointId,
    ) -> Result<Result<(), Refusal>, Fault> {
        let (device, table) = (self.device, Table::Holding);
        let (start, span) = (located(device.point(first)?)?.1.start, located(device.point(read)?)?.1);
        let head = table.pack(&[span.start as u16, span.words as u16, start as u16, words.len() as u16]);
        let data = [head, vec![2 * words.len() as u8], table.pack(words)].concat();
        let length = |_: &[u8]| Some(3 + table.data_len(span.words as u16));
        let answer = device.ask_other(turn, (READ_AND_WRITE, &data), Effect::Write, &length).await;
        if matches!(answer, Ok(Ok(_)) | Err(Fault::Unconfirmed(_))) {
            device.held.borrow_mut().note(table, start, words);
        }
        Ok(answer?.map_err(|exception| device.refusal(exception, None)).map(|data| {
            let words = table.unpack(data.get(1..).unwrap_or_default(), span.words as u16);
            device.publish(self.link, &device.step_within(table, span), &words);
        }))
    }
}
