//! Reads and writes the points of one drive, as its profile describes them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use drivegate_core::{
    Block, Cause, Class, Done, Effect, Fault, Flag, Link, Point, PointId, Rate, Reading, Request, Setup,
    Turn, Value, retry,
};

use crate::codec::{Answer, Exception, Mode, Query, Table};
use crate::layout::{Layout, place};
use crate::planner::{Planner, Step};

/// What a model adds to plain Modbus.
#[derive(Clone, Copy, Default)]
pub struct Quirks {
    /// Says why the last write was refused.
    pub reason: Option<PointId>,
    /// A number that may come as decimal digits in hexadecimal places: 0x100 for 100.
    pub version: Option<PointId>,
    /// No register that can be read is a trigger, so each must read back as it was written.
    pub holds_controls: bool,
}

pub struct Device {
    pub setup: Setup,
    pub layout: Cell<Layout>,
    mode: Mode,
    quirks: Quirks,
    planner: RefCell<Planner>,
    /// Planned again only after the drive has refused something.
    scan_plan: RefCell<Option<Rc<[Step]>>>,
    probe: Query<'static>,
}

impl Device {
    pub fn new(mode: Mode, setup: Setup, layout: Layout, quirks: Quirks) -> Self {
        let points = &setup.profile.points;
        let harmless = points.iter().filter(|point| !matches!(point.rate, Rate::Never | Rate::Command));
        let cheapest = harmless
            .filter_map(|point| Some((point.rate != Rate::Fast, place(point)?)))
            .min_by_key(|&(is_slow, (_, span))| (is_slow, span.words));
        let (table, span) = cheapest.map_or((Table::Holding, Block { start: 0, words: 1 }), |(_, at)| at);
        Self {
            planner: RefCell::new(Planner::new(&setup.profile, mode, setup.serial)),
            scan_plan: RefCell::new(None),
            probe: read_query(table, span),
            layout: Cell::new(layout),
            setup,
            mode,
            quirks,
        }
    }

    pub fn point(&self, id: PointId) -> Result<&Point, Fault> {
        let point = self.setup.profile.points.get(id);
        point.ok_or_else(|| Fault::Invalid(Cause::UnknownName, "there is no such point".into()))
    }

    pub fn went_offline(&self) {
        self.planner.borrow_mut().forget_missing();
    }

    /// A refusal also shows that the drive is there.
    pub async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        self.ask(&mut *link.turn().await?, self.probe, false).await.map(drop)
    }

    pub async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        let profile = &self.setup.profile;
        let plan = Rc::clone(self.scan_plan.borrow_mut().get_or_insert_with(|| {
            self.planner.borrow().plan(profile, &profile.with_rate(|rate| rate == Rate::Fast)).into()
        }));
        // Only an exchange shows that the drive still answers.
        if self.follow(link, &plan).await? { Ok(()) } else { self.probe(link).await }
    }

    pub async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        let plan = self.planner.borrow().plan(&self.setup.profile, points);
        self.follow(link, &plan).await.map(drop)
    }

    /// Tells whether it asked the drive anything.
    async fn follow(&self, link: &dyn Link, plan: &[Step]) -> Result<bool, Fault> {
        let mut asked = false;
        for step in plan {
            if self.planner.borrow().is_missing(step, link.now()) {
                publish_all(link, step, &Reading::Unsupported);
            } else {
                self.read_step(link, step).await?;
                asked = true;
            }
        }
        Ok(asked)
    }

    /// Reads a block, and halves it while the drive refuses. Tells whether it was refused.
    async fn read_step(&self, link: &dyn Link, step: &Step) -> Result<bool, Fault> {
        {
            let mut turn = link.turn().await?;
            match self.ask(&mut *turn, read_query(step.table, step.block), false).await? {
                Ok(words) => {
                    self.publish(link, step, &words);
                    return Ok(false);
                }
                Err(exception) if exception.blames_request() => {}
                Err(_) => {
                    publish_all(link, step, &Reading::Bad);
                    return Ok(false);
                }
            }
        }
        if let Some((left, right)) = step.halves() {
            let left_refused = Box::pin(self.read_step(link, &left)).await?;
            let right_refused = Box::pin(self.read_step(link, &right)).await?;
            // A refused half has found its own cause; otherwise the cause lies between the two.
            if !left_refused && !right_refused {
                self.planner.borrow_mut().split_at(step.table, right.block.start);
            }
        } else {
            self.planner.borrow_mut().set_missing(step.table, step.block, link.now());
            publish_all(link, step, &Reading::Unsupported);
        }
        self.scan_plan.take();
        Ok(true)
    }

    fn publish(&self, link: &dyn Link, step: &Step, words: &[u16]) {
        let layout = self.layout.get();
        let reading = |span: Block, id: PointId| {
            let own = words.get((span.start - step.block.start) as usize..)?.get(..span.words as usize)?;
            Some(match *own {
                [version] if self.quirks.version == Some(id) => Reading::Value(version_number(version)),
                _ => layout.decode(self.setup.profile.points.get(id)?, own),
            })
        };
        let readings: Vec<_> =
            step.points.iter().map(|&(span, id)| (id, reading(span, id).unwrap_or(Reading::Bad))).collect();
        link.publish(&readings);
    }

    /// Writes a point for a client, and reads it back if it can be read.
    pub async fn write(&self, link: &dyn Link, id: PointId, value: &Value) -> Done {
        let point = self.point(id)?;
        let (table, span) = located(point)?;
        let written = self.store(link, point, value).await?;
        if !point.is_readable() {
            return Ok(format!("wrote {}, which cannot be read back", point.path));
        }
        let views = self.views(table, span);
        let within: Vec<_> = views.iter().copied().filter(|&(view, _)| span.covers(view)).collect();
        let step = Step::new(table, &within);
        let held = retry(async || {
            let mut turn = link.turn().await?;
            let answer = self.ask(&mut *turn, read_query(table, span), false).await?;
            Ok(answer.inspect(|words| self.publish(link, &step, words)))
        })
        .await;
        let held = match held {
            Ok(Ok(words)) => words,
            Ok(Err(exception)) if exception.blames_request() => {
                publish_all(link, &step, &Reading::Unsupported);
                return Ok(format!("wrote {}; the drive does not let it be read back", point.path));
            }
            Ok(Err(exception)) => return Err(self.doubt(link, point, unconfirmed(exception))),
            Err(fault) => return Err(self.doubt(link, point, unconfirmed(fault))),
        };
        let layout = self.layout.get();
        match layout.decode(point, &held) {
            held if held == layout.decode(point, &written) => Ok(format!("{} is {value}", point.path)),
            Reading::Value(held) => {
                let message = format!("the drive took {value} for {}, but it reads back {held}", point.path);
                let may_be_trigger = point.path.starts_with("control/") && !self.quirks.holds_controls;
                match point.access {
                    // A trigger clears itself.
                    Some(Class::Raw) if may_be_trigger => Ok(message),
                    Some(Class::Parameters) => Err(Fault::Refused(message)),
                    _ => Err(Fault::Unconfirmed(message)),
                }
            }
            _ => Err(unconfirmed("it does not read back as a number")),
        }
    }

    /// Writes a point once, and returns the words that it sent. A partial point is read, changed and
    /// written in one turn, so that no other job's write comes between.
    pub async fn store(&self, link: &dyn Link, point: &Point, value: &Value) -> Result<Vec<u16>, Fault> {
        let (table, span) = located(point)?;
        let layout = self.layout.get();
        let mut turn = link.turn().await?;
        let mut present = Vec::new();
        if point.is_partial() {
            present = self.ask(&mut *turn, read_query(table, span), false).await?.map_err(|exception| {
                Fault::Refused(format!("the drive refused to read the rest of {}: {exception}", point.path))
            })?;
        }
        let words = layout.encode(point, value, &present)?;
        let query = self.write_query(table, span.start as u16, &words);
        match self.send(&mut *turn, query, point.has(Flag::Secret)).await {
            Ok(Ok(())) => {
                let wider = self.views(table, span).into_iter().filter(|&(view, _)| !span.covers(view));
                read_again(link, &wider.map(|(_, id)| id).collect::<Vec<_>>());
                Ok(words)
            }
            Ok(Err(refusal)) => Err(refusal.into_fault(&point.path)),
            Err(fault @ Fault::Unconfirmed(_)) => Err(self.doubt(link, point, fault)),
            Err(fault) => Err(fault),
        }
    }

    /// After a write that may or may not have happened, the value last read may no longer hold.
    fn doubt(&self, link: &dyn Link, point: &Point, fault: Fault) -> Fault {
        if let Some((table, span)) = place(point) {
            let step = Step::new(table, &self.views(table, span));
            publish_all(link, &step, &Reading::Bad);
            read_again(link, &step.points.iter().map(|&(_, id)| id).collect::<Vec<_>>());
        }
        fault
    }

    /// The readable points that share an address with `span`, in the order of their addresses.
    pub fn views(&self, table: Table, span: Block) -> Vec<(Block, PointId)> {
        let overlapping = self.setup.profile.points.iter().enumerate().filter_map(|(id, point)| {
            let (start, words) = (point.at?, u32::from(point.words));
            let overlaps = start < span.end() && span.start < start.saturating_add(words);
            let (own_table, own) = place(Some(point).filter(|_| overlaps && point.is_readable())?)?;
            (own_table == table).then_some((own, id))
        });
        let mut views: Vec<_> = overlapping.collect();
        views.sort_unstable();
        views
    }

    pub fn write_query<'a>(&self, table: Table, at: u16, words: &'a [u16]) -> Query<'a> {
        match (table, words) {
            (Table::Coil, &[bit]) => Query::WriteCoil(at, bit != 0),
            (_, &[word]) if !self.setup.profile.registers.always_write_multiple => {
                Query::WriteRegister(at, word)
            }
            _ => Query::WriteRegisters(at, words),
        }
    }

    /// Sends a write once. A refusal comes with its reason, read before another write can clear it.
    pub async fn send(
        &self,
        turn: &mut dyn Turn,
        query: Query<'_>,
        secret: bool,
    ) -> Result<Result<(), Refusal>, Fault> {
        match self.ask(turn, query, secret).await? {
            Ok(_) => Ok(Ok(())),
            Err(exception) if exception.is_acknowledgement() => Err(unconfirmed(exception)),
            Err(exception) => {
                let reason = self.reason(turn).await.unwrap_or(None);
                Ok(Err(Refusal { exception, reason }))
            }
        }
    }

    /// The code and the words of what the drive has to say about the last write.
    pub async fn reason(&self, turn: &mut dyn Turn) -> Result<Option<(u16, String)>, Fault> {
        let Some(id) = self.quirks.reason else { return Ok(None) };
        let point = self.point(id)?;
        let (table, span) = located(point)?;
        let answer = self.ask(turn, read_query(table, span), false).await?;
        Ok(answer.ok().and_then(|words| words.first().copied()).filter(|&code| code != 0).map(|code| {
            let name = point.name_of(&Value::Int(code.into())).unwrap_or("Unlisted reason");
            (code, format!("{name} ({:#06X} = {code})", span.start))
        }))
    }

    /// One exchange.
    pub async fn ask(&self, turn: &mut dyn Turn, query: Query<'_>, secret: bool) -> Result<Answer, Fault> {
        let (mode, address) = (self.mode, self.setup.address);
        let (effect, lost): (_, fn(String) -> Fault) = match query {
            Query::Read(..) => (Effect::Read, Fault::Silent),
            _ => (Effect::Write, Fault::Unconfirmed),
        };
        let frame = mode.request(address, &query);
        let matcher = |bytes: &[u8]| mode.recognise(address, &query, bytes);
        let request = Request {
            // An exception names nothing but its function, so any two with the same one can be confused.
            family: query.function(),
            secret,
            ..Request::new(&frame, effect, mode.reply_len(&query), &matcher)
        };
        match mode.answer(address, &query, &turn.exchange(&request).await?) {
            Some(Err(exception)) if exception.is_from_gateway() => Err(lost(exception.to_string())),
            Some(answer) => Ok(answer),
            None => Err(lost("the reply does not fit the request".into())),
        }
    }
}

/// A drive's no to a write.
pub struct Refusal {
    exception: Exception,
    pub reason: Option<(u16, String)>,
}

impl Refusal {
    pub fn into_fault(self, what: &str) -> Fault {
        Fault::Refused(match self.reason {
            Some((_, reason)) => format!("the drive refused {what}: {reason}; {}", self.exception),
            None => format!("the drive refused {what}: {}", self.exception),
        })
    }
}

/// For any failure after a write has taken effect: the client must not think that nothing happened.
pub fn unconfirmed(why: impl ToString) -> Fault {
    Fault::Unconfirmed(format!("sent, but not confirmed: {}", why.to_string()))
}

/// Has the line read these points soon, if there are any.
pub fn read_again(link: &dyn Link, points: &[PointId]) {
    if !points.is_empty() {
        link.read_later(points);
    }
}

fn located(point: &Point) -> Result<(Table, Block), Fault> {
    place(point).ok_or_else(|| Fault::Invalid(Cause::NotWritable, format!("{} has no address", point.path)))
}

fn read_query(table: Table, block: Block) -> Query<'static> {
    Query::Read(table, block.start as u16, block.words as u16)
}

fn publish_all(link: &dyn Link, step: &Step, reading: &Reading) {
    link.publish(&step.points.iter().map(|&(_, id)| (id, reading.clone())).collect::<Vec<_>>());
}

fn version_number(word: u16) -> Value {
    let digits = format!("{word:X}").parse().ok().filter(|_| word >= 0x100);
    Value::Int(digits.unwrap_or(word.into()))
}
