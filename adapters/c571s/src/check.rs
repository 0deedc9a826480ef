//! What a user's profile may do: rename, narrow and leave out, but never have a parameter polled.

use drivegate_core::{Class, Command, Encoding, Field, Point, Profile, Rate};

use crate::codec::{Address, Entry};
use crate::layout::{Item, Layout};

pub fn check_profile(profile: &Profile) -> Result<(), String> {
    let (layout, built_in) = (Layout::new(profile), Profile::parse(PROFILE)?);
    profile.check_each(
        |point| match Item::of(point) {
            None => Err("it needs a ref of the C-571S, such as X.INDEX03.TARGET, Y.B0 or X.S.A4"),
            Some(item) if layout.point(item) != profile.by_path(&point.path) => {
                Err("another point has the same ref")
            }
            Some(item) => check_point(point, item),
        },
        |command| {
            built_in.commands.iter().any(|known| is_same_command(command, known)).then_some(()).ok_or(
                "the C-571S has only read_parameters and set_index(axis, index, mode, target), both with \
                 access = \"parameters\" and no writes",
            )
        },
    )
}

fn is_same_command(one: &Command, other: &Command) -> bool {
    (&one.name, one.access, one.kind, &one.writes) == (&other.name, other.access, other.kind, &other.writes)
        && one.arguments.iter().map(|it| &it.name).eq(other.arguments.iter().map(|it| &it.name))
}

fn check_point(point: &Point, item: Item) -> Result<(), &'static str> {
    use Encoding::{Bool, I32, U8, U16, U32};
    let (types, wrong_type): (&[Encoding], _) = match item {
        Item::Value(Address { entry: Entry::Target(_), .. }) => (&[I32], "its type must be i32"),
        Item::Value(_) => (&[U32, I32], "its type must be u32 or i32"),
        Item::OperationMode => (&[U8, U16, U32], "its type must be u8, u16 or u32"),
        _ => (&[Bool, U8, U16, U32], "its type must be bool, u8, u16 or u32"),
    };
    match item.address() {
        _ if !types.contains(&point.encoding) => Err(wrong_type),
        _ if point.field != Field::Whole || point.scale != 1.0 => Err("it takes no scale, bits or digits"),
        None if point.access.is_some() || point.rate != Rate::Fast => {
            Err("the status is read-only and has rate = \"fast\"")
        }
        Some(_) if point.access.is_some_and(|class| class != Class::Parameters) => {
            Err("its access must be read or parameters")
        }
        Some(address) if address.has_read() && point.rate != Rate::Command => {
            Err("it needs rate = \"command\", because polling a parameter would lock the PLC out")
        }
        Some(address) if !address.has_read() && point.rate != Rate::Never => {
            Err("it cannot be read, so it needs rate = \"never\"")
        }
        _ => Ok(()),
    }
}

/// The built-in profile, as TOML.
pub const PROFILE: &str = include_str!("../profiles/c-571s.toml");
