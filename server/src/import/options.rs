//! What a user says of a list on the command line.

use clap::{Args, ValueEnum};

use super::choice;
use super::number::{Mark, Numbering};

/// The class of a register that a list merely calls writable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Writable {
    /// It might start the motor
    #[default]
    Raw,
    /// It is a stored setting, which backups hold
    Parameters,
}

/// What a list cannot say for itself.
#[derive(Args, Clone, Debug, Default)]
#[group(id = "list")]
pub struct Options {
    /// What the list calls the first holding register; needed where it could be 40001
    #[arg(long, value_name = "FIRST")]
    pub numbering: Option<Numbering>,
    /// Addresses with no 0x or h are hexadecimal too
    #[arg(long)]
    pub hex: bool,
    /// The bytes of a 32-bit value, A being the highest: ABCD, CDAB, BADC or DCBA [default: ABCD]
    #[arg(long, value_parser = choice::order)]
    pub order: Option<&'static str>,
    /// The decimal mark; needed where a number such as 1,500 leaves it open
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Mark>,
    /// The class of the registers marked R/W
    #[arg(long, value_name = "CLASS", default_value = "raw")]
    pub writable: Writable,
}
