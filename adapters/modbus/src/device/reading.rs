//! Block reads, and finding out which registers a drive refuses or ignores.

use std::rc::Rc;

use drivegate_core::profile::Computed;
use drivegate_core::{Block, Fault, Link, PointId, Rate, Reading, Value};

use super::exchange::{Device, read_query};
use crate::codec::Table;
use crate::planner::{Miss, Step};

impl Device {
    pub async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        let profile = &self.setup.profile;
        let plan = Rc::clone(self.scan_plan.borrow_mut().get_or_insert_with(|| {
            self.planner.borrow().plan(profile, &profile.with_rate(|rate| rate == Rate::Fast)).into()
        }));
        // Only an exchange shows that the drive still answers.
        if !self.follow(link, &plan).await? {
            self.probe(link).await?;
        }
        self.compute(link).await?;
        // A written word that did not show at once must not keep its old value until the next sweep.
        for (table, start) in self.words.borrow().due(self.scanned.replace(link.now()), link.now()) {
            link.read_later(&self.points_at(table, Block { start, words: 1 }));
        }
        Ok(())
    }

    pub async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        self.read_sources(link, points).await?;
        self.compute(link).await
    }

    async fn read_sources(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        let profile = &self.setup.profile;
        let plan = self.planner.borrow().plan(profile, &Computed::sources(profile, points));
        // On a large site every drive can be in a sweep at once, so the steps that wait keep only their points.
        let waiting: Vec<Box<[u32]>> =
            plan.iter().map(|step| step.points.iter().map(|&(_, id)| id as u32).collect()).collect();
        drop(plan);
        for ids in waiting {
            self.follow(link, Step::of(profile, &ids).as_slice()).await?;
        }
        Ok(())
    }

    /// Publishes the computed points whose inputs have been read.
    pub async fn compute(&self, link: &dyn Link) -> Result<(), Fault> {
        let unconfirmed = self.computed.borrow().unconfirmed();
        if !unconfirmed.is_empty() {
            Box::pin(self.read_sources(link, &unconfirmed)).await?;
            self.computed.borrow_mut().confirm(&unconfirmed);
        }
        let readings = self.computed.borrow_mut().finish(&self.setup.profile);
        if !readings.is_empty() {
            link.publish(&readings);
        }
        Ok(())
    }

    /// Tells whether it asked the drive anything.
    async fn follow(&self, link: &dyn Link, plan: &[Step]) -> Result<bool, Fault> {
        let mut asked = false;
        for step in plan {
            let left_alone = self.planner.borrow().left_alone(step, link.now());
            match left_alone {
                Some(reading) => self.tell_all(link, &step.ids(), reading),
                None => {
                    self.read_step(link, step).await?;
                    asked = true;
                }
            }
        }
        Ok(asked)
    }

    /// Reads a block, and asks again at once after silence, or after a refusal if `doubts_refusal`.
    /// A miss is the block's own: if the whole drive is silent, that is a fault.
    pub async fn fetch(
        &self,
        link: &dyn Link,
        (table, block): (Table, Block),
        mut tries: u32,
        doubts_refusal: bool,
    ) -> Result<Result<Vec<u16>, Miss>, Fault> {
        loop {
            let answer = self.ask(&mut *link.turn().await?, read_query(table, block), false).await;
            tries = tries.saturating_sub(1);
            if answer.is_err() {
                self.pings.lost.set(Some((table, block)));
            }
            match answer {
                Ok(Ok(words)) => return Ok(Ok(words)),
                Ok(Err(exception)) if tries == 0 || !doubts_refusal => {
                    return Ok(Err(Miss::Refused(exception)));
                }
                Err(Fault::Silent(_)) if tries == 0 => {
                    return self.probe(link).await.map(|()| Err(Miss::Silent));
                }
                Ok(Err(_)) | Err(Fault::Silent(_)) => {}
                Err(fault) => return Err(fault),
            }
        }
    }

    /// Reads a block, and halves it while the drive does not give it. Tells whether it was missed.
    async fn read_step(&self, link: &dyn Link, step: &Step) -> Result<bool, Fault> {
        self.require_no_restart()?;
        let has_answered =
            step.points.iter().all(|&(_, id)| self.has_answered.borrow().get(id) == Some(&true));
        let (halves, tries) = (|| step.halves(), if self.planner.borrow().is_odd(step) { 1 } else { 2 });
        let doubts_refusal = has_answered || halves().is_none();
        let fetch = async || self.fetch(link, (step.table, step.block), tries, doubts_refusal).await;
        let mut answer = fetch().await?;
        if answer.as_ref().is_ok_and(|words| self.has_fallen(link, step, words)) {
            self.require_started(link).await?;
            // It may have finished starting between the two reads.
            answer = fetch().await?;
        }
        let miss = match answer {
            Ok(words) => {
                self.publish(link, step, &words);
                if self.planner.borrow_mut().answered(step) {
                    self.scan_plan.take();
                }
                return Ok(false);
            }
            Err(Miss::Refused(exception)) if exception.is_busy() && self.own_meaning(exception).is_none() => {
                self.tell_all(link, &step.ids(), Reading::Bad);
                return Ok(true);
            }
            Err(miss) => miss,
        };
        if let Some((left, right)) = halves() {
            let left_missed = Box::pin(self.read_step(link, &left)).await?;
            let right_missed = Box::pin(self.read_step(link, &right)).await?;
            // A missed half has found its own cause; otherwise the cause lies between the two.
            if !left_missed && !right_missed {
                self.planner.borrow_mut().failed_between(step, right.block.start, miss);
            }
        } else {
            let reading = self.planner.borrow_mut().missed(step, miss, has_answered, link.now());
            self.tell_all(link, &step.ids(), reading);
        }
        self.scan_plan.take();
        Ok(true)
    }

    pub fn publish(&self, link: &dyn Link, step: &Step, words: &[u16]) {
        self.words.borrow_mut().note_read(step.table, step.block, words, link.now());
        for &(_, id) in &step.points {
            if let Some(has_answered) = self.has_answered.borrow_mut().get_mut(id) {
                *has_answered = true;
            }
        }
        let reading = |span: Block, id: PointId| {
            let own = words.get((span.start - step.block.start) as usize..)?.get(..span.words as usize)?;
            Some(match *own {
                [version] if self.quirks.version == Some(id) => Reading::Value(version_number(version)),
                _ => self.decode(self.setup.profile.points.get(id)?, own),
            })
        };
        let readings: Vec<_> =
            step.points.iter().map(|&(span, id)| (id, reading(span, id).unwrap_or(Reading::Bad))).collect();
        self.tell(link, &readings);
    }
}

pub fn version_number(word: u16) -> Value {
    let digits = format!("{word:X}").parse().ok().filter(|_| word >= 0x100);
    Value::Int(digits.unwrap_or(word.into()))
}
