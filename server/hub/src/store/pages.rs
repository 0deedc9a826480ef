//! Reads a damaged file's pages without SQLite, as section 1.6 of its "Database File Format" describes them.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

/// SQLite's default, which no store changes.
const PAGE_BYTES: usize = 4096;
const TABLE_LEAF: u8 = 0x0D;

/// The first rowid of each page that holds rows, of whatever table.
pub fn first_keys(path: &Path) -> BTreeSet<i64> {
    let Ok(mut file) = File::open(path) else { return BTreeSet::new() };
    let length = file.metadata().map_or(0, |facts| facts.len());
    let mut page = [0; PAGE_BYTES];
    let mut read = |at| {
        file.seek(SeekFrom::Start(at))
            .and_then(|_| file.read_exact(&mut page))
            .ok()
            .and_then(|()| first_key(&page))
    };
    (0..length).step_by(PAGE_BYTES).filter_map(&mut read).collect()
}

fn first_key(page: &[u8; PAGE_BYTES]) -> Option<i64> {
    let first_cell = usize::from(u16::from_be_bytes([page[8], page[9]]));
    let mut cell = page.get(first_cell..).filter(|_| page[0] == TABLE_LEAF)?.iter();
    let _payload_bytes = varint(&mut cell)?;
    varint(&mut cell)
}

/// Seven bits a byte, the highest first. No key of ours needs the ninth byte.
fn varint<'a>(bytes: &mut impl Iterator<Item = &'a u8>) -> Option<i64> {
    let mut number = 0;
    for byte in bytes.take(8) {
        number = number << 7 | i64::from(byte & 0x7F);
        if byte & 0x80 == 0 {
            return Some(number);
        }
    }
    None
}
