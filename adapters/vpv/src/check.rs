//! Refuses a profile that would reach outside the documented areas, or weaken their guards.

use drivegate_core::{Class, Encoding, Field, Point, Profile, Rate};

use crate::adapter::COMMANDS;
use crate::codec::{Area, MAX_WORDS};
use crate::layout::Place;
use crate::map::{self, Parameter, Signal};

pub fn check_profile(profile: &Profile) -> Result<(), String> {
    if !profile.needs_limits {
        return Err("a VPV checks no value, so its profile must set needs_limits = true".into());
    }
    profile.check_each(check_point, |command| {
        let is_built_in = COMMANDS.contains(&command.name.as_str()) && command.writes.is_empty();
        is_built_in.then_some(()).ok_or(format!("a VPV has only {}, without writes", COMMANDS.join(", ")))
    })
}

fn check_point(point: &Point) -> Result<(), &'static str> {
    let Some(place) = Place::of(point) else {
        let is_kept = point.rate == Rate::Gateway && point.access.is_none();
        return if is_kept { Ok(()) } else { Err("it needs at, and a table: R, D or X") };
    };
    let at = point.at.unwrap_or(place.block.start);
    let area_words = if place.area == Area::R { map::PARAMETER_WORDS } else { map::STATUS_WORDS };
    if at >= area_words || place.block.end() > area_words {
        return Err("it lies outside R0000-R1999 and D0000-D0999");
    }
    let is_text = point.encoding == Encoding::Text;
    if is_text && (!point.words.is_multiple_of(2) || usize::from(point.words) > MAX_WORDS) {
        return Err("text has an even number of words, 64 at most");
    }
    if point.order.is_some() {
        return Err("the drive sets the word order: leave order out");
    }
    let is_integer = matches!(point.encoding, Encoding::I32 | Encoding::U32)
        && matches!(point.field, Field::Whole | Field::Digits(..));
    match (point.table.as_str(), point.access, Parameter::at(at)) {
        ("X", ..) if Signal::at(at).is_none() || point.encoding != Encoding::Bool => {
            Err("a point of table X is a bool, at a signal that table 5-1 or 5-2 names")
        }
        (_, None, _) | ("X", Some(Class::Raw), _) => Ok(()),
        ("X", ..) => Err("a remote signal is of class raw"),
        ("R", Some(_), Some(_)) if !is_integer => Err("a parameter is an i32 or u32, or digits of one"),
        ("R", Some(class), Some(parameter)) if parameter.is_raw() && class != Class::Raw => {
            Err("P623 to P627, P670, P671 and P701 are of class raw")
        }
        ("R", Some(Class::Motion | Class::Raw), Some(_))
            if point.range.is_none() && !point.path.starts_with("parameters/") =>
        {
            Err("outside parameters/, a parameter of class motion or raw needs a range")
        }
        ("R", Some(_), Some(_)) => Ok(()),
        _ => Err("only the parameters that the manual lists can be written; this word is reserved"),
    }
}
