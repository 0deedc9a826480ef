//! Writing a parameter or one of its digit fields.

use drivegate_core::{
    Class, Done, Fault, Field, Link, Point, Range, Value, after_save, read_back, require_sole_master, retry,
};

use super::reading::watchdog;
use super::state::Vpv;
use super::wire::malformed;
use crate::layout::Place;
use crate::map::{self, Output, Parameter, Signal};
use crate::order::WordOrder;

const NO_VOLATILE_COPY: &str = "R6402 does not mirror P701, so the volatile copy of the parameters is not \
                                    where it was assumed to be: remove volatile_writes to write parameters";

/// A point that shares a parameter's words, with the range that it must stay in.
type PackedPoint<'a> = (&'a Point, Option<Range>);

impl Vpv {
    /// The manual only implies that R5000 on mirrors the parameters. If it did not, changing one digit
    /// there would wipe the others, so P701 must be found in it first.
    pub async fn find_volatile_copy(&self, link: &dyn Link) -> Result<(), Fault> {
        let copy = map::LINE_SETTINGS.plus(map::VOLATILE_COPY);
        let words = self.wire.read_pair(&mut *link.turn().await?, copy).await?;
        self.uses_volatile_copy.set(words == self.wire.known()?.p701);
        if !self.uses_volatile_copy.get() {
            link.warn(NO_VOLATILE_COPY);
        }
        Ok(())
    }

    pub(super) async fn write_parameter(
        &self,
        link: &dyn Link,
        point: &Point,
        parameter: Parameter,
        value: &Value,
    ) -> Done {
        let place = Place::new(parameter.word(), 2);
        let packed_points = self.packed_points(place);
        let alone = point.encode(value, 0)?;
        if !point.is_partial() {
            check_fields(parameter, &packed_points, alone)?;
        }
        let is_line_setting = parameter.word() == map::LINE_SETTINGS;
        let volatile = self.setup.options.is_set(VOLATILE_WRITES);
        if volatile && is_line_setting {
            return Err(Fault::Denied("P701 is only written non-volatile: remove volatile_writes".into()));
        }
        if volatile && !self.uses_volatile_copy.get() {
            return Err(Fault::Refused(NO_VOLATILE_COPY.into()));
        }
        let state = self.prepare(link).await?;
        if !state.has(Output::Sz) && !self.setup.allow.contains(&Class::Raw) {
            return Err(Fault::Denied(format!(
                "the motor is moving, and writing {parameter} now could upset it: stop it first, or add \"raw\" \
                 to the device's allow"
            )));
        }
        let is_armed = state.shows(Signal::Son) && state.shows(Signal::Dr);
        if is_armed && point.access == Some(Class::Parameters) && !self.setup.allow.contains(&Class::Raw) {
            return Err(Fault::Denied(format!(
                "SON and DR are on, so writing {parameter} could start the motor: switch DR off first, or add \
                 \"raw\" to the device's allow"
            )));
        }
        // One turn covers reading, changing and writing, so that no other write can come between.
        let (mut turn, bits) = retry(async || {
            let mut turn = link.turn().await?;
            if !packed_points.iter().any(|(sharer, _)| sharer.is_partial()) {
                return Ok((turn, alone));
            }
            let stored = self.join(&self.read_place(&mut *turn, place).await?)?;
            require_sole_master(link, &point.path)?;
            let bits = point.encode(value, stored)?;
            check_change(parameter, &packed_points, stored, bits)?;
            Ok((turn, bits))
        })
        .await?;
        if is_line_setting
            && bits == 0
            && self.setup.address == 0
            && self.wire.known()?.order == WordOrder::HighFirst
        {
            return Err(Fault::Refused(
                "P701 = 0 reads the same in both word orders, so nothing would show when the new order takes \
                 effect: set it with VPV DES, and power-cycle the drive".into(),
            ));
        }
        if parameter.word() == map::WATCHDOG {
            // Until the read-back tells which is in force, the shorter deadline holds.
            self.watchdog.set([self.watchdog.get(), watchdog(bits)].into_iter().flatten().min());
        }
        link.expect_save();
        let lost = match self.wire.write_parameter(&mut *turn, parameter, volatile, bits).await {
            Ok(()) => None,
            Err(fault @ Fault::Unconfirmed(_)) => Some(fault),
            Err(fault) => return Err(fault),
        };
        drop(turn);
        if is_line_setting {
            self.wire.is_zero_a_setting.update(|was| was || bits == 0);
            self.wire.doubt();
        }
        let stored = self.read_back(link, place, bits).await?;
        match lost {
            _ if stored == bits => Ok(format!("{} is now {}", point.path, point.decode(stored))),
            Some(fault) => Err(fault),
            None => Err(Fault::Refused(format!(
                "the drive acknowledged the write, but {parameter} reads back as {}, not {}",
                stored as i32, bits as i32
            ))),
        }
    }

    async fn read_back(&self, link: &dyn Link, place: Place, bits: u32) -> Result<u32, Fault> {
        let read = async || self.join(&self.read_and_publish(link, place).await?);
        let stored = after_save(link, async || read_back(link, read, |&stored| stored == bits).await).await;
        stored.map_err(|fault| {
            link.doubt(&self.layout.ids_within(place));
            Fault::unconfirmed(fault)
        })
    }

    fn join(&self, words: &[u16]) -> Result<u32, Fault> {
        Ok(self.wire.known()?.order.join(words.try_into().map_err(|_| malformed())?))
    }

    fn packed_points(&self, place: Place) -> Vec<PackedPoint<'_>> {
        let ids = self.layout.ids_within(place).into_iter();
        ids.filter_map(|id| Some((self.setup.profile.points.get(id)?, self.setup.own_range(id)))).collect()
    }
}

/// Checks a whole value against the digits that the parameter has, and against each field's range:
/// writing all digits at once must not be a way around them.
fn check_fields(parameter: Parameter, packed_points: &[PackedPoint<'_>], bits: u32) -> Result<(), Fault> {
    let highest = packed_points.iter().filter_map(|(point, _)| digits(point)).map(|(_, high)| high).max();
    if let Some(highest) = highest
        && !(0..10_i64.pow(highest.into())).contains(&i64::from(bits as i32))
    {
        let message = format!("{} does not fit the {highest} digits of {parameter}", bits as i32);
        return Err(Fault::out_of_range(message));
    }
    packed_points.iter().try_for_each(|sharer| check_range(sharer, bits))
}

/// Checks what only the stored value shows: reserved digits stay, and the whole stays within its limits.
fn check_change(
    parameter: Parameter,
    packed_points: &[PackedPoint<'_>],
    stored: u32,
    bits: u32,
) -> Result<(), Fault> {
    let digit = |bits: u32, place: u8| i64::from(bits as i32).abs() / 10_i64.pow(u32::from(place) - 1) % 10;
    let is_listed = |place: u8| {
        packed_points
            .iter()
            .filter_map(|(point, _)| digits(point))
            .any(|(low, high)| (low..=high).contains(&place))
    };
    if let Some(place) =
        (1..=10).find(|&place| !is_listed(place) && digit(stored, place) != digit(bits, place))
    {
        let message =
            format!("digit {place} of {parameter} is reserved and must stay {}", digit(stored, place));
        return Err(Fault::out_of_range(message));
    }
    packed_points
        .iter()
        .filter(|(point, _)| !point.is_partial())
        .try_for_each(|whole| check_range(whole, bits))
}

fn check_range((point, range): &PackedPoint<'_>, bits: u32) -> Result<(), Fault> {
    match (range, point.decode(bits).as_f64()) {
        (Some(range), Some(number)) => Ok(range.check(&point.path, number)?),
        _ => Ok(()),
    }
}

fn digits(point: &Point) -> Option<(u8, u8)> {
    match point.field {
        Field::Digits(low, high) => Some((low, high)),
        _ => None,
    }
}

/// The device option that uses the parameters' volatile copy.
pub const VOLATILE_WRITES: &str = "volatile_writes";
