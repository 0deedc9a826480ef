//! Summaries of the journal's entries, a thousand at a time, which let a search pass over most of the file.
//!
//! An index for each filter would cost the card a page at every entry. A summary is written once: its span of
//! time, and a Bloom filter of its entries' fields and of the pieces of their texts. It may say yes wrongly, but
//! never no. Entries that no summary covers are simply read.

use std::collections::HashSet;

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::entry::{EntryId, parameter_in};
use super::query::{Search, micros_within};

const ENTRIES: i64 = 1024;
/// One bit for each `u16`.
const BYTES: usize = 1 << 13;
/// The lengths of the pieces of text. Short pieces of numbers are in every block, so longer ones are kept too.
const PIECES: [usize; 3] = [6, 4, 3];

/// FNV-1a. The bits are stored, so neither this nor [`bits_of`] can ever change.
fn hash(bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes
        .into_iter()
        .fold(0xCBF2_9CE4_8422_2325, |sum, byte| (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3))
}

/// A hash's bits in the block that begins with this id. Were they the same in all blocks, what every block holds
/// could answer yes for all of them.
fn bits_of(hash: u64, first: EntryId) -> [u16; 4] {
    let mix = |sum: u64| (sum ^ sum >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let sum = mix(mix(mix(first.unsigned_abs()) ^ hash));
    [48, 32, 16, 0].map(|shift| ((sum ^ sum >> 32) >> shift) as u16)
}

/// A device, a kind, a user and a parameter together; `None` stands for any. They set all of their bits.
fn hash_fields(fields: [Option<&str>; 4]) -> u64 {
    // UTF-8 has neither of these bytes.
    hash(
        fields
            .iter()
            .flat_map(|field| field.unwrap_or_default().bytes().chain([0xFE + u8::from(field.is_some())])),
    )
}

/// The pieces of a text. Each sets its first bit.
fn hash_pieces(text: &str) -> impl Iterator<Item = u64> {
    let pieces = PIECES.into_iter().flat_map(|length| text.as_bytes().windows(length));
    pieces.map(|piece| hash(piece.iter().map(u8::to_ascii_lowercase)))
}

/// Summarises up to `most` blocks that lack it. True if there may be more.
pub fn summarise(sql: &Connection, most: usize) -> Result<bool> {
    let mut covered = sql.prepare_cached("SELECT first, last FROM blocks ORDER BY first")?;
    let covered: Vec<(EntryId, EntryId)> =
        covered.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
    let mut nth = sql
        .prepare_cached("SELECT id FROM entries WHERE id >= ?1 AND id < ?2 ORDER BY id LIMIT 1 OFFSET ?3")?;
    let (mut first, mut made) = (0, 0);
    for (next, last_covered) in covered.into_iter().chain([(EntryId::MAX, 0)]) {
        while first < next
            && let Some(last) = nth.query_row([first, next, ENTRIES - 1], |row| row.get(0)).optional()?
        {
            summarise_one(sql, first, last)?;
            (first, made) = (last + 1, made + 1);
            if made == most {
                return Ok(true);
            }
        }
        first = last_covered.saturating_add(1);
    }
    Ok(false)
}

fn summarise_one(sql: &Connection, first: EntryId, last: EntryId) -> Result<()> {
    let (mut bits, mut seen) = (vec![0_u8; BYTES], HashSet::new());
    let mut set = |bit: u16| bits[usize::from(bit / 8)] |= 1 << (bit % 8);
    let (mut earliest, mut latest) = (i64::MAX, i64::MIN);
    let mut select = sql.prepare_cached(
        "SELECT time, device, kind, user, text, detail FROM entries WHERE id BETWEEN ?1 AND ?2",
    )?;
    let mut rows = select.query([first, last])?;
    while let Some(row) = rows.next()? {
        let (time, device, kind, user, text, detail): (i64, String, String, String, String, String) =
            row.try_into()?;
        (earliest, latest) = (earliest.min(time), latest.max(time));
        let fields = [Some(&*device), Some(&kind), Some(&user), parameter_in(&kind, &text)];
        if seen.insert(fields.map(|field| field.map(String::from))) {
            let subsets = (1..16)
                .map(|subset| [0, 1, 2, 3].map(|place| fields[place].filter(|_| subset >> place & 1 == 1)));
            subsets.flat_map(|fields| bits_of(hash_fields(fields), first)).for_each(&mut set);
        }
        for text in [&text, &detail] {
            hash_pieces(text).for_each(|piece| set(bits_of(piece, first)[0]));
        }
    }
    sql.execute(
        "REPLACE INTO blocks VALUES (?1, ?2, ?3, ?4, ?5)",
        params![first, last, earliest, latest, bits],
    )
    .map(drop)
}

/// Drops the summaries up to an entry, after many of theirs have been deleted. They are then made anew.
pub fn forget_up_to(sql: &Connection, id: EntryId) -> Result<()> {
    sql.execute("DELETE FROM blocks WHERE first <= ?1", [id]).map(drop)
}

/// Gives `read` each stretch of `ids` that may hold what is searched for, in the order of reading, until it says
/// that it has enough.
pub fn each_stretch(
    sql: &Connection,
    search: &Search,
    (mut first, mut last): (EntryId, EntryId),
    mut read: impl FnMut(EntryId, EntryId) -> Result<bool>,
) -> Result<()> {
    let (span, newest_first) = (micros_within(search.query.span), search.query.newest_first);
    let kinds = search.kind_names().into_iter().map(Some).collect::<Vec<_>>();
    let wanted =
        |kind| [search.query.device.as_deref(), kind, search.user.as_deref(), search.parameter.as_deref()];
    let choices = if kinds.is_empty() { vec![wanted(None)] } else { kinds.into_iter().map(wanted).collect() };
    let choices: Vec<_> =
        choices.into_iter().filter(|fields| *fields != [None; 4]).map(hash_fields).collect();
    let pieces: Vec<_> = hash_pieces(search.text.as_deref().unwrap_or_default()).collect();

    let order = if newest_first { "DESC" } else { "ASC" };
    let mut blocks = sql.prepare_cached(&format!(
        "SELECT * FROM blocks WHERE first <= ?2 AND last >= ?1 ORDER BY first {order}"
    ))?;
    let mut rows = blocks.query([first, last])?;
    while let Some(row) = rows.next()? {
        let (begin, end, earliest, latest, bits): (EntryId, EntryId, i64, i64, Vec<u8>) = row.try_into()?;
        let has = |bit: &u16| bits.get(usize::from(bit / 8)).is_none_or(|byte| byte >> (bit % 8) & 1 == 1);
        let may_match = earliest <= span.1
            && span.0 <= latest
            && (choices.is_empty() || choices.iter().any(|&choice| bits_of(choice, begin).iter().all(has)))
            && pieces.iter().all(|&piece| has(&bits_of(piece, begin)[0]));
        let (before, after) = (begin.saturating_sub(1), end.saturating_add(1));
        let stretch = match newest_first {
            true => (if may_match { begin.max(first) } else { after }, std::mem::replace(&mut last, before)),
            false => (std::mem::replace(&mut first, after), if may_match { end.min(last) } else { before }),
        };
        if stretch.0 <= stretch.1 && read(stretch.0, stretch.1)? {
            return Ok(());
        }
    }
    read(first, last).map(drop)
}
