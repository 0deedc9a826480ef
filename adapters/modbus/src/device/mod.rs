//! One drive whose points its profile describes, and single exchanges with it.

mod reading;
mod writing;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use drivegate_core::{Block, Cause, Effect, Fault, Link, Point, PointId, Rate, Request, Setup, Turn};

use crate::codec::{Answer, Mode, Query, Table};
use crate::layout::{Layout, place};
use crate::planner::{Planner, Step};

pub use writing::Refusal;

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

fn read_query(table: Table, block: Block) -> Query<'static> {
    Query::Read(table, block.start as u16, block.words as u16)
}
