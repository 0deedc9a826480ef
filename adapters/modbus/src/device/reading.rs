//! Block reads, and finding out what a drive refuses to give.

use std::rc::Rc;

use drivegate_core::{Block, Fault, Link, PointId, Rate, Reading, Value};

use super::{Device, read_query};
use crate::planner::Step;

impl Device {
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
                link.publish_all(&step.ids(), Reading::Unsupported);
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
                    link.publish_all(&step.ids(), Reading::Bad);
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
            link.publish_all(&step.ids(), Reading::Unsupported);
        }
        self.scan_plan.take();
        Ok(true)
    }

    pub(super) fn publish(&self, link: &dyn Link, step: &Step, words: &[u16]) {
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
}

fn version_number(word: u16) -> Value {
    let digits = format!("{word:X}").parse().ok().filter(|_| word >= 0x100);
    Value::Int(digits.unwrap_or(word.into()))
}
