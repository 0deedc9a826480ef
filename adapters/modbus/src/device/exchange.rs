//! One drive, and single exchanges with it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use drivegate_core::profile::Computed;
use drivegate_core::{
    Advice, Block, Cause, Effect, Fault, Link, Ping, Point, PointId, Reading, Request, Setup, Symptom, Turn,
    Value, mbap,
};

use super::held::Held;
use super::pings::{Pings, Read};
use super::wear::Wear;
use super::witness::Witness;
use super::words::Words;
use crate::codec::{Answer, Carrier, Exception, Query, Table};
use crate::layout::Layout;
use crate::planner::{Planner, Step};

/// libmodbus, which many drives are built on, waits this long for the reply to a request that is not its
/// own, and for each further byte of what it takes for that reply: half a second, and a margin.
pub(super) const NEIGHBOUR_WAIT: Duration = Duration::from_millis(600);

/// The other holding registers that a write to this address can change. The word is `None` if it is not known.
pub type SideEffects = fn(u32, Option<u16>) -> &'static [Block];

/// What a model adds to plain Modbus.
#[derive(Clone, Copy, Default)]
pub struct Quirks {
    /// Says why the last write was refused.
    pub reason: Option<PointId>,
    /// A number that may come as decimal digits in hexadecimal places: 0x100 for 100.
    pub version: Option<PointId>,
    /// No register that can be read is a trigger, so each must read back as it was written.
    pub holds_controls: bool,
    /// A point that is zero only while the drive starts.
    pub witness: Option<&'static str>,
    pub side_effects: Option<SideEffects>,
}

pub struct Device {
    pub setup: Setup,
    pub layout: Cell<Layout>,
    pub carrier: Carrier,
    pub words: RefCell<Words>,
    /// The words that were last sent to registers which are held, or which a heartbeat repeats.
    pub held: RefCell<Held>,
    pub(super) computed: RefCell<Computed>,
    pub(super) wear: RefCell<Wear>,
    pub quirks: Quirks,
    pub(super) planner: RefCell<Planner>,
    /// Planned again only after the drive has refused something.
    pub(super) scan_plan: RefCell<Option<Rc<[Step]>>>,
    pub(super) pings: Pings,
    pub(super) witness: Witness,
    /// For each point, whether the drive has ever given it.
    pub(super) has_answered: RefCell<Vec<bool>>,
    /// When the last scan ended.
    pub(super) scanned: Cell<Duration>,
}

impl Device {
    pub fn new(carrier: Carrier, setup: Setup, layout: Layout, quirks: Quirks) -> Self {
        let planner = Planner::new(&setup.profile, carrier, setup.serial);
        Self {
            pings: Pings::new(&setup.profile, &planner),
            witness: Witness::new(&setup.profile, quirks.witness),
            planner: RefCell::new(planner),
            scan_plan: RefCell::new(None),
            words: RefCell::default(),
            held: RefCell::new(Held::new(&setup.profile)),
            computed: RefCell::new(Computed::new(&setup.profile)),
            wear: RefCell::default(),
            has_answered: RefCell::new(vec![false; setup.profile.points.len()]),
            scanned: Cell::default(),
            layout: Cell::new(layout),
            setup,
            carrier,
            quirks,
        }
    }

    pub fn point(&self, id: PointId) -> Result<&Point, Fault> {
        let point = self.setup.profile.points.get(id);
        point.ok_or_else(|| Fault::Invalid(Cause::UnknownName, "there is no such point".into()))
    }

    pub fn went_offline(&self) {
        self.planner.borrow_mut().ask_all_again();
        self.held.replace(Held::new(&self.setup.profile));
        self.computed.replace(Computed::new(&self.setup.profile));
    }

    pub fn decode(&self, point: &Point, words: &[u16]) -> Reading {
        self.layout.get().decode(&self.setup.profile, point, words)
    }

    pub fn encode(&self, point: &Point, value: &Value, present: &[u16]) -> Result<Vec<u16>, Fault> {
        self.layout.get().encode(&self.setup.profile, point, value, present)
    }

    /// Publishes readings, and with them the computed points that they spoil.
    pub fn tell(&self, link: &dyn Link, readings: &[(PointId, Reading)]) {
        let spoilt = self.computed.borrow_mut().note(&self.setup.profile, readings);
        link.publish(readings);
        if !spoilt.is_empty() {
            link.publish(&spoilt);
        }
    }

    pub fn tell_all(&self, link: &dyn Link, points: &[PointId], reading: Reading) {
        self.tell(link, &points.iter().map(|&point| (point, reading.clone())).collect::<Vec<_>>());
    }

    /// The maker's own meaning of a code, which then has not the standard's.
    pub fn own_meaning(&self, exception: Exception) -> Option<&str> {
        self.setup.profile.traits.exceptions.get(&exception.0).map(String::as_str)
    }

    /// A refusal also shows that the drive is there.
    pub async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        // Chosen once the turn has come, since pings before it may have found a read that is answered.
        let mut turn = link.turn().await?;
        self.try_read(&mut *turn, self.pings.probe()).await
    }

    pub async fn ping(&self, turn: &mut dyn Turn, kind: Ping) -> Result<(), Fault> {
        self.try_read(turn, self.pings.read(kind)).await
    }

    pub(super) async fn try_read(&self, turn: &mut dyn Turn, (table, block): Read) -> Result<(), Fault> {
        let answer = self.ask(turn, read_query(table, block), false).await;
        self.pings.note((table, block), answer.as_ref().ok().map(Result::is_ok));
        answer.map(drop)
    }

    /// ASCII frames say where they begin, so only an RTU drive can mishear for long.
    pub fn listens_for_neighbour(&self) -> Duration {
        if self.carrier == Carrier::RTU { NEIGHBOUR_WAIT } else { Duration::ZERO }
    }

    pub fn advise(&self, symptom: Symptom<'_>) -> Option<Advice> {
        match symptom {
            Symptom::Silence => {
                let factory = self.setup.profile.traits.factory.describe()?;
                Some(Advice::silence(format!(
                    "This model ships with {factory}; its page lists the settings to make"
                )))
            }
            Symptom::Bytes(bytes) => crate::advice::on_bytes(self.carrier, self.setup.address, bytes),
            _ => None,
        }
    }

    /// The frame that writes these words.
    pub fn write_frame(&self, table: Table, at: u16, words: &[u16]) -> Vec<u8> {
        self.carrier.request(self.setup.address, &self.write_query(table, at, words))
    }

    /// The same for all drives of the line. On Modbus TCP, 0 is a unit like any other.
    pub fn broadcast_frame(&self, table: Table, at: u16, words: &[u16]) -> Option<Vec<u8>> {
        (self.carrier != Carrier::Tcp).then(|| self.carrier.request(0, &self.write_query(table, at, words)))
    }

    /// One exchange.
    pub async fn ask(&self, turn: &mut dyn Turn, query: Query<'_>, secret: bool) -> Result<Answer, Fault> {
        let (carrier, address) = (self.carrier, self.setup.address);
        let (query, wanted) = match (query, self.setup.profile.traits.habits.read_length) {
            (Query::Read(table, at, count), Some(length)) if !table.holds_bits() => {
                (Query::Read(table, at, length.max(count)), count)
            }
            _ => (query, u16::MAX),
        };
        let (effect, lost): (_, fn(String) -> Fault) = match query {
            Query::Read(..) => (Effect::Read, Fault::Silent),
            _ => (Effect::Write, Fault::Unconfirmed),
        };
        let frame = carrier.request(address, &query);
        let matcher = |bytes: &[u8]| carrier.recognise(address, &query, bytes);
        let request = Request {
            // An exception names nothing but its function, so any two with the same one can be confused.
            family: query.function(),
            secret,
            ..Request::new(&frame, effect, carrier.reply_len(&query), &matcher)
        };
        match carrier.answer(address, &query, &turn.exchange(&request).await?) {
            Some(Err(exception)) if self.is_from_gateway(exception) => Err(lost(exception.to_string())),
            Some(answer) => Ok(answer.map(|items| items.into_iter().take(wanted.into()).collect())),
            None => Err(lost("the reply does not fit the request".into())),
        }
    }

    /// Whether it says that the drive has not answered. A maker may give its code another meaning.
    fn is_from_gateway(&self, exception: Exception) -> bool {
        exception.is_from_gateway() && self.own_meaning(exception).is_none()
    }

    /// An exchange of a function that [`Query`] lacks. `length` gives that of the reply's message, from its start.
    pub async fn ask_other(
        &self,
        turn: &mut dyn Turn,
        (function, data): (u8, &[u8]),
        effect: Effect,
        length: &dyn Fn(&[u8]) -> Option<usize>,
    ) -> Result<Result<Vec<u8>, Exception>, Fault> {
        let (carrier, head) = (self.carrier, [self.setup.address, function]);
        let (frame, matcher) = (carrier.wrap(&[&head, data].concat()), |bytes: &[u8]| {
            carrier.recognise_other(head, bytes, length)
        });
        let reply_len = carrier.frame_len(length(&head).unwrap_or(mbap::LONGEST_MESSAGE));
        let reply = turn
            .exchange(&Request { family: function, ..Request::new(&frame, effect, reply_len, &matcher) })
            .await?;
        let lost = if effect == Effect::Read { Fault::Silent } else { Fault::Unconfirmed };
        match carrier.message(&reply).as_deref() {
            Some(&[_, 0x80..=0xFF, code]) if self.is_from_gateway(Exception(code)) => {
                Err(lost(Exception(code).to_string()))
            }
            Some(&[_, 0x80..=0xFF, code]) => Ok(Err(Exception(code))),
            Some([_, _, data @ ..]) => Ok(Ok(data.into())),
            _ => Err(lost("the reply does not fit the request".into())),
        }
    }
}

pub(super) fn read_query(table: Table, block: Block) -> Query<'static> {
    Query::Read(table, block.start as u16, block.words as u16)
}
