//! The adapter: checks each job, and runs it between taking control and handing it back.

use std::time::Duration;

use drivegate_core::listening::{Framer, Listener};
use drivegate_core::{
    Advice, Cause, Command, Done, Drive, Fault, Finding, Link, Ping, PointId, Setup, Stop, Symptom, Turn,
    Value, async_trait, refuse, require_sole_master, whole_argument,
};

use crate::codec::{Address, Axis, Datum, Entry, MAX_TARGET, Reply, Request};
use crate::control::{Control, MARK};
use crate::layout::{Item, datum_numbers};
use crate::parameters::Parameters;
use crate::wire::{Wire, encode, refused};

const START_PAUSE: Duration = Duration::from_millis(100);
const START_LOOKS: u32 = 25;

pub struct C571s {
    wire: Wire,
    control: Control,
}

impl C571s {
    pub fn new(setup: Setup) -> Self {
        Self { wire: Wire::new(setup), control: Control::default() }
    }

    async fn with_control(&self, link: &dyn Link, work: impl AsyncFnOnce(Parameters<'_>) -> Done) -> Done {
        let wire = &self.wire;
        self.control.bracket(wire, link, async || work(Parameters { wire, link }).await).await
    }

    /// Writes a datum that is known in full, so a wrong one never costs the PLC its control.
    async fn store(&self, link: &dyn Link, address: Address, datum: Datum) -> Done {
        encode(Request::Write(address, datum))?;
        self.with_control(link, async |parameters| parameters.write(address, datum).await).await
    }

    /// Changes the mode or the target. They share one request, so the other is read first.
    async fn amend_target(
        &self,
        link: &dyn Link,
        address: Address,
        absolute: Option<bool>,
        target: Option<i64>,
    ) -> Done {
        require_sole_master(link, &address.to_string())?;
        self.with_control(link, async |parameters| {
            let present = parameters.target(address).await?;
            let absolute = absolute.unwrap_or(matches!(present, Datum::Absolute(_)));
            let datum = self.checked_target(address, absolute, target.unwrap_or(present.value()))?;
            parameters.write(address, datum).await
        })
        .await
    }

    async fn set_index(&self, link: &dyn Link, arguments: &[Value]) -> Done {
        let whole = |index| whole_argument::<i64>(arguments, index);
        let (axis, index, mode, target) = (whole(0)?, whole(1)?, whole(2)?, whole(3)?);
        let axis = Axis::from_number(axis).ok_or_else(|| Fault::out_of_range("axis is 0 (X) or 1 (Y)"))?;
        let address = u8::try_from(index).ok().map(|index| Address { axis, entry: Entry::Target(index) });
        let address = address
            .filter(|address| address.exists())
            .ok_or_else(|| Fault::out_of_range("index is 0 to 7, or 9 for the sensor drive"))?;
        let datum = self.checked_target(address, is_absolute(mode)?, target)?;
        self.store(link, address, datum).await
    }

    /// Applies the mode's rule and the device's limits, however the target came to be written.
    fn checked_target(&self, address: Address, absolute: bool, target: i64) -> Result<Datum, Fault> {
        let Wire { setup, layout, .. } = &self.wire;
        let datum = match (absolute, i32::try_from(target), u32::try_from(target)) {
            (true, Ok(position), _) => Datum::Absolute(position),
            (false, _, Ok(distance)) => Datum::Incremental(distance),
            (false, Ok(_), _) => {
                return Err(Fault::out_of_range(format!(
                    "{address} cannot be {target} in incremental mode, where it is a distance without a \
                     sign; set_index writes the mode and the target together"
                )));
            }
            _ => return Err(Fault::out_of_range(format!("{address} holds at most {MAX_TARGET}"))),
        };
        for (item, number) in datum_numbers(address, datum) {
            let Some(id) = layout.point(item) else { continue };
            if let Some((point, range)) = setup.profile.points.get(id).zip(setup.own_range(id)) {
                range.check(&point.path, number as f64)?;
            }
        }
        match setup.limits.position {
            Some(travel) if absolute => travel.check(&format!("{address} (travel limits)"), target as f64)?,
            // The start of the move is unknown here, but this one fits nowhere.
            Some(travel) if target as f64 > travel.max - travel.min => {
                return Err(Fault::out_of_range(format!(
                    "a distance of {target} is longer than the travel limits allow: {travel}"
                )));
            }
            _ => {}
        }
        Ok(datum)
    }

    fn item(&self, point: PointId) -> Option<Item> {
        Item::of(self.wire.setup.profile.points.get(point)?)
    }
}

#[async_trait(?Send)]
impl Drive for C571s {
    async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        match self.wire.ask(link, Request::Status).await? {
            Reply::Refused(refusal) => Err(refused(Request::Status, refusal)),
            _ => Ok(()),
        }
    }

    /// Any other read needs control of the machine, so both kinds are the status.
    async fn ping(&self, turn: &mut dyn Turn, _kind: Ping) -> Result<(), Fault> {
        self.wire.exchange(turn, Request::Status).await.map(drop)
    }

    /// Waits out a start, so that `read_at_start` finds a controller that is ready.
    async fn connect(&self, link: &dyn Link) -> Result<(), Fault> {
        // The count bounds the wait for a status that keeps falling back to zeros.
        for _ in 0..START_LOOKS {
            self.wire.status(link).await?;
            if !self.wire.may_be_starting(link) {
                break;
            }
            link.sleep(START_PAUSE).await;
        }
        Ok(())
    }

    async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        self.wire.status(link).await.map(drop)
    }

    /// Reads only the status: a parameter would lock the PLC out.
    async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        let is_status = |&point| self.item(point).is_some_and(|item| item.address().is_none());
        if points.iter().any(is_status) { self.scan(link).await } else { Ok(()) }
    }

    async fn write(&self, link: &dyn Link, point: PointId, value: &Value) -> Done {
        let mismatch = || Fault::Invalid(Cause::TypeMismatch, format!("{value} is not a whole number"));
        let number = value.as_i64().ok_or_else(mismatch)?;
        match self.item(point) {
            Some(Item::Mode(address)) => {
                self.amend_target(link, address, Some(is_absolute(number)?), None).await
            }
            Some(Item::Value(address @ Address { entry: Entry::Target(_), .. })) => {
                // What neither mode takes is refused without locking the PLC out.
                self.checked_target(address, false, number)
                    .or_else(|_| self.checked_target(address, true, number))?;
                self.amend_target(link, address, None, Some(number)).await
            }
            Some(Item::Value(address)) => {
                let unsigned = u32::try_from(number)
                    .map_err(|_| Fault::out_of_range(format!("{number} is out of range for {address}")))?;
                self.store(link, address, Datum::Number(unsigned)).await
            }
            _ => Err(Fault::Invalid(Cause::NotWritable, "the status is read-only".into())),
        }
    }

    async fn call(&self, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
        match command.name.as_str() {
            "read_parameters" => self.with_control(link, async |all| all.read_all().await).await,
            "set_index" => self.set_index(link, arguments).await,
            other => Err(Fault::Invalid(Cause::UnknownName, format!("the C-571S has no command {other}"))),
        }
    }

    async fn stop(&self, _link: &dyn Link, _how: Stop) -> Done {
        refuse("the C-571S stops only by its STOP input")
    }

    fn is_safe(&self, frame: &[u8]) -> Option<bool> {
        Some(Request::decode(frame) == Some(Request::HandBack))
    }

    fn listener(&self) -> Option<Listener> {
        Some(crate::listener::listener(&self.wire.setup))
    }

    fn overhear(&self, bytes: &[u8]) -> Option<(usize, u8)> {
        crate::listener::Frames(self.wire.setup.address).request(bytes).found()
    }

    async fn clean_up(&self, link: &dyn Link, mark: &str) -> Result<(), Fault> {
        if mark == MARK { self.control.clean_up(&self.wire, link).await } else { Ok(()) }
    }

    fn takes_control(&self) -> Option<&'static str> {
        Some("This takes control from the PLC. The PLC is locked out until it ends.")
    }

    fn advise(&self, symptom: Symptom<'_>) -> Option<Advice> {
        let hints = "A C-571S ships at 57600 7O1 on RS-232, and many adapters cannot do 7 data bits. If its baud \
                     rate has been changed, the scan tries all four";
        (symptom == Symptom::Silence).then(|| Advice::silence(hints))
    }

    /// Reading a parameter would lock the PLC out, so this goes by what `read_parameters` last gave.
    async fn verify(&self, link: &dyn Link) -> Result<Vec<Finding>, Fault> {
        let (subject, profile) = ("Whether D0 to F6 can be read", &self.wire.setup.profile);
        let is_read = |name| profile.find(name).and_then(|id| link.latest(id)).is_some();
        let mend = "call read_parameters, which locks the PLC out meanwhile, and verify again";
        Ok(vec![match (is_read("X.D0"), is_read("X.A1")) {
            (true, _) => Finding::holds(subject, "the controller has given X.D0"),
            (false, true) => Finding::fails(
                subject,
                "the controller has not given X.D0",
                "note them by hand: a backup lacks them",
            ),
            (false, false) => Finding::open(subject, "no parameter has been read", mend),
        }])
    }

    fn went_offline(&self) {
        self.wire.forget();
    }

    fn command_at_connect(&self) -> Option<&'static str> {
        self.wire.setup.options.is_set(READ_AT_START).then_some("read_parameters")
    }
}

fn is_absolute(mode: i64) -> Result<bool, Fault> {
    match mode {
        0 | 1 => Ok(mode == 1),
        _ => Err(Fault::out_of_range("mode is 0 (incremental) or 1 (absolute)")),
    }
}

pub const READ_AT_START: &str = "read_at_start";
