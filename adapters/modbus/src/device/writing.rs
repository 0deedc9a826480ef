//! Writes, their read-back, and the drive's reasons for refusing one.

use std::collections::BTreeMap;
use std::time::Duration;

use drivegate_core::{
    Block, Cause, Class, Done, Fault, Flag, Link, Point, PointId, Reading, Turn, Value, read_back,
    require_sole_master, retry,
};

use super::exchange::{Device, read_query};
use super::refusal::Refusal;
use super::wear::{WITHIN, WRITES};
use crate::codec::{Answer, Exception, Query, Table};
use crate::layout::place;
use crate::planner::Step;

/// The device option that sends a write to the point's `ram_at`.
pub const VOLATILE_WRITES: &str = "volatile_writes";

/// Between reads of a word that does not show yet what was written to it.
const SETTLING_PAUSE: Duration = Duration::from_millis(10);

/// How much longer than usual a drive may take to answer a save or a reset.
pub const SLOW_REPLY: Duration = Duration::from_secs(3);

impl Device {
    /// Whether a fresh read shows that the point has this value.
    pub async fn holds(&self, link: &dyn Link, id: PointId, value: &Value) -> Result<bool, Fault> {
        let point = self.point(id)?;
        let wanted = self.decode(point, &self.encode(point, value, &vec![0; point.words.into()])?);
        retry(async || self.read(link, &[id]).await).await?;
        Ok(link.latest(id).map(Reading::Value) == Some(wanted))
    }

    /// Counts the write of a stored parameter, and warns if there are too many.
    pub fn note_wear(&self, link: &dyn Link, id: PointId, point: &Point) {
        if self.ram_address(point).is_none() && self.wear.borrow_mut().count(id, link.now()) {
            link.warn(&format!(
                "{} has been written {WRITES} times within {WITHIN:?}; if the drive keeps it in an EEPROM, that wears out",
                point.path
            ));
        }
    }

    fn ram_address(&self, point: &Point) -> Option<u32> {
        self.setup.profile.detail_of(point)?.ram_at.filter(|_| self.setup.options.is_set(VOLATILE_WRITES))
    }

    /// The words of one frame, which begins at the first point. A partial point builds on the writes before
    /// it, on a held word, or on what is `known`; without any of them there are no words.
    pub fn compose(
        &self,
        values: &[(PointId, Value)],
        known: impl Fn(Table, u32) -> Option<u16>,
    ) -> Result<Option<Vec<u16>>, Fault> {
        let mut words = BTreeMap::new();
        for (id, value) in values {
            let point = self.point(*id)?;
            let (table, span) = located(point)?;
            let word = |at| {
                words
                    .get(&at)
                    .copied()
                    .or_else(|| known(table, at))
                    .or_else(|| self.held.borrow().word(table, at))
            };
            let present = if point.is_partial() {
                (span.start..span.end()).map(word).collect()
            } else {
                Some(Vec::new())
            };
            let Some(present): Option<Vec<u16>> = present else { return Ok(None) };
            words.extend((span.start..).zip(self.encode(point, value, &present)?));
        }
        Ok(Some(words.into_values().collect()))
    }

    /// Writes a point for a client, and reads it back if it can be read.
    pub async fn write(&self, link: &dyn Link, id: PointId, value: &Value) -> Done {
        let point = self.point(id)?;
        let (table, span) = located(point)?;
        let written = self
            .store(link, point, value, Duration::ZERO)
            .await?
            .map_err(|refusal| refusal.into_fault(&point.path))?;
        if !point.is_readable() {
            return Ok(format!("wrote {}, which cannot be read back", point.path));
        }
        let step = self.step_within(table, span);
        // A trigger clears itself.
        let is_trigger = point.access == Some(Class::Raw)
            && point.path.starts_with("control/")
            && !self.quirks.holds_controls;
        let read = async || {
            let mut turn = link.turn().await?;
            let answer = self.ask(&mut *turn, read_query(table, span), false).await?;
            Ok(answer.inspect(|words| self.publish(link, &step, words)))
        };
        let has_answered = self.has_answered.borrow().get(id) == Some(&true);
        let shows = |answer: &Answer| match answer {
            Ok(held) => is_trigger || self.decode(point, held) == self.decode(point, &written),
            Err(exception) => exception.blames_request() && !has_answered,
        };
        let held = match read_back(link, read, shows).await {
            Ok(Ok(words)) => words,
            Ok(Err(exception)) if exception.blames_request() => {
                self.tell_all(link, &step.ids(), Reading::Unsupported);
                return Ok(format!("wrote {}; the drive does not let it be read back", point.path));
            }
            Ok(Err(exception)) => return Err(self.doubt(link, point, Fault::unconfirmed(exception))),
            Err(fault) => return Err(self.doubt(link, point, Fault::unconfirmed(fault))),
        };
        match self.decode(point, &held) {
            held if held == self.decode(point, &written) => Ok(format!("{} is {value}", point.path)),
            Reading::Value(held) => {
                let message = format!("the drive took {value} for {}, but it reads back {held}", point.path);
                match point.access {
                    _ if is_trigger => Ok(message),
                    Some(Class::Parameters) => Err(Fault::Refused(message)),
                    _ => Err(Fault::Unconfirmed(message)),
                }
            }
            _ => Err(Fault::unconfirmed("it does not read back as a number")),
        }
    }

    /// Writes a point once, and returns the words that it sent. A partial point is read, changed and
    /// written in one turn, so that no other job's write comes between. `patience` is added to the timeout.
    pub async fn store(
        &self,
        link: &dyn Link,
        point: &Point,
        value: &Value,
        patience: Duration,
    ) -> Result<Result<Vec<u16>, Refusal>, Fault> {
        let (table, span) = located(point)?;
        loop {
            let mut turn = link.turn().await?;
            if let Some(words) = self.compose(&[(self.id_of(point)?, value.clone())], |_, _| None)? {
                turn.allow_slow_reply(patience);
                return Ok(self.put(link, &mut *turn, point, &words, false).await?.map(|()| words));
            }
            require_sole_master(link, &point.path)?;
            let present = match self.ask(&mut *turn, read_query(table, span), false).await? {
                Ok(words) => words,
                Err(exception) => {
                    return Ok(Err(Refusal { is_of_read: true, ..self.refusal(exception, None) }));
                }
            };
            require_sole_master(link, &point.path)?;
            self.words.borrow_mut().note_read(table, span, &present, link.now());
            let words = self.encode(point, value, &present)?;
            let expected = self.words.borrow().expected(table, span);
            // The rest of the word must first show what we last wrote, or be seen not to.
            if expected.is_none_or(|expected| self.encode(point, value, &expected).as_ref() == Ok(&words)) {
                turn.allow_slow_reply(patience);
                return Ok(self.put(link, &mut *turn, point, &words, false).await?.map(|()| words));
            }
            drop(turn);
            link.sleep(SETTLING_PAUSE).await;
        }
    }

    /// Writes words from the address of a point on, once.
    pub async fn put(
        &self,
        link: &dyn Link,
        turn: &mut dyn Turn,
        point: &Point,
        words: &[u16],
        by_stop: bool,
    ) -> Result<Result<(), Refusal>, Fault> {
        let (table, span) = located(point)?;
        let (span, mut result) = (Block { words: words.len() as u32, ..span }, Ok(Ok(())));
        for (index, query) in self.write_queries(point, words)?.enumerate() {
            result = match self.send(turn, query, point.has(Flag::Secret)).await {
                Ok(Ok(())) => continue,
                failed if index == 0 => failed,
                Ok(Err(refusal)) => Err(Fault::unconfirmed(refusal.into_fault("its second part"))),
                Err(fault) => Err(Fault::unconfirmed(fault)),
            };
            break;
        }
        if matches!(result, Ok(Ok(())) | Err(Fault::Unconfirmed(_))) {
            self.held.borrow_mut().note(table, span.start, words);
        }
        if matches!(result, Ok(Ok(())) | Err(Fault::Unconfirmed(_))) && point.is_readable() {
            self.words.borrow_mut().note_written(table, span.start, words, by_stop, link.now());
        }
        match result {
            Ok(Ok(())) => {
                let wider = self.views(table, span).into_iter().filter(|&(view, _)| !span.covers(view));
                link.read_later(&wider.map(|(_, id)| id).collect::<Vec<_>>());
                Ok(Ok(()))
            }
            Err(fault @ Fault::Unconfirmed(_)) => Err(self.doubt(link, point, fault)),
            other => other,
        }
    }

    /// After a write that may or may not have happened, the value last read may no longer hold.
    fn doubt(&self, link: &dyn Link, point: &Point, fault: Fault) -> Fault {
        if let Some((table, span)) = place(point) {
            let points = self.points_at(table, span);
            self.tell_all(link, &points, Reading::Bad);
            link.read_later(&points);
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

    /// The read of those that lie wholly within it.
    pub fn step_within(&self, table: Table, span: Block) -> Step {
        let mut within = self.views(table, span);
        within.retain(|&(view, _)| span.covers(view));
        Step::new(table, &within)
    }

    /// The ids of all that share an address with it.
    pub fn points_at(&self, table: Table, span: Block) -> Vec<PointId> {
        self.views(table, span).into_iter().map(|(_, id)| id).collect()
    }

    fn id_of(&self, point: &Point) -> Result<PointId, Fault> {
        self.setup
            .profile
            .by_path(&point.path)
            .ok_or_else(|| Fault::Invalid(Cause::UnknownName, "there is no such point".into()))
    }

    /// What writes words from a point on: one query, or one for each word on a drive that takes no more at once.
    pub fn write_queries<'a>(
        &'a self,
        point: &Point,
        words: &'a [u16],
    ) -> Result<impl Iterator<Item = Query<'a>> + use<'a>, Fault> {
        let (table, span) = located(point)?;
        let at = self.ram_address(point).unwrap_or(span.start) as u16;
        let length = if self.setup.profile.traits.habits.separate_writes && !table.holds_bits() {
            1
        } else {
            words.len().max(1)
        };
        let parts = words.chunks(length).enumerate();
        Ok(parts.map(move |(index, part)| self.write_query(table, at.wrapping_add(index as u16), part)))
    }

    pub fn refusal(&self, exception: Exception, reason: Option<(u16, String)>) -> Refusal {
        match self.own_meaning(exception) {
            Some(text) => {
                Refusal::after_echo((exception.0.into(), format!("exception {:02X}, {text}", exception.0)))
            }
            None => Refusal { exception: Some(exception), reason, is_of_read: false },
        }
    }

    pub fn write_query<'a>(&self, table: Table, at: u16, words: &'a [u16]) -> Query<'a> {
        match (table, words) {
            (Table::Coil, &[bit]) if !self.setup.profile.traits.habits.always_write_coils => {
                Query::WriteCoil(at, bit != 0)
            }
            (Table::Coil, _) => Query::WriteCoils(at, words),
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
            Err(exception) if exception.is_acknowledgement() && self.own_meaning(exception).is_none() => {
                Err(Fault::unconfirmed(exception))
            }
            Err(exception) => {
                let reason = self.reason(turn).await.unwrap_or(None);
                Ok(Err(self.refusal(exception, reason)))
            }
        }
    }

    /// The code and the words of what the drive has to say about the last write.
    pub async fn reason(&self, turn: &mut dyn Turn) -> Result<Option<(u16, String)>, Fault> {
        let Some(id) = self.quirks.reason else { return Ok(None) };
        let point = self.point(id)?;
        let (table, span) = located(point)?;
        let answer = self.ask(turn, read_query(table, span), false).await?;
        let words = answer
            .map_err(|why| Fault::Refused(format!("the drive refused to give {:#06X}: {why}", span.start)))?;
        Ok(words.first().copied().filter(|&code| code != 0).map(|code| {
            let name = point.name_of(&Value::Int(code.into())).unwrap_or("Unlisted reason");
            (code, format!("{name} ({:#06X} = {code})", span.start))
        }))
    }
}

pub fn located(point: &Point) -> Result<(Table, Block), Fault> {
    place(point).ok_or_else(|| Fault::Invalid(Cause::NotWritable, format!("{} has no address", point.path)))
}
