use std::path::Path;

use super::*;

const TABLE: &str = "CREATE TABLE notes (text)";
static FIRST: Schema = Schema { name: "notes", steps: &[TABLE] };
static SECOND: Schema = Schema { name: "notes", steps: &[TABLE, "ALTER TABLE notes ADD author"] };

fn add(store: &mut Store, bytes: i64) -> Result<usize, Unavailable> {
    store.write(|sql| sql.execute("INSERT INTO notes (text) VALUES (zeroblob(?1))", [bytes]))
}

fn count(store: &mut Store) -> Result<i64, Unavailable> {
    store.read(|sql| sql.query_row("SELECT count(text) FROM notes", [], |row| row.get(0)))
}

fn set_aside(folder: &Path) -> Vec<Vec<u8>> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_aside = |name: &str| name.contains(".damaged-") && name.ends_with(".sqlite");
    paths.filter(|path| is_aside(path.to_str().unwrap())).map(|path| std::fs::read(path).unwrap()).collect()
}

#[test]
fn an_older_file_is_upgraded_and_a_newer_one_is_left_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::new(folder.path(), &FIRST);
    add(&mut store, 1).unwrap();
    let epoch = store.epoch();

    store = Store::new(folder.path(), &SECOND);
    assert_eq!((store.epoch(), count(&mut store)), (epoch, Ok(1)));

    store = Store::new(folder.path(), &FIRST);
    let before = std::fs::read(store.path()).unwrap();
    assert!(add(&mut store, 1).unwrap_err().0.contains("has format 2, and this release reads up to 1"));
    assert_eq!(std::fs::read(store.path()).unwrap(), before);
}

#[test]
fn a_file_of_noise_is_set_aside() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::new(folder.path(), &FIRST);
    std::fs::write(store.path(), [0x55; 5000]).unwrap();
    assert_eq!(add(&mut store, 1), Ok(1));
    assert_eq!(set_aside(folder.path()), [[0x55; 5000]]);
}

#[test]
fn damage_that_shows_later_is_repaired_under_a_new_epoch() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::new(folder.path(), &FIRST);
    (0..9).for_each(|_| drop(add(&mut store, 3000)));
    store = Store::new(folder.path(), &FIRST);
    let mut bytes = std::fs::read(store.path()).unwrap();
    bytes[4 * 4096..].fill(0x55);
    std::fs::write(store.path(), &bytes).unwrap();

    let epoch = store.epoch().unwrap();
    assert_eq!(count(&mut store), Err(Unavailable("the notes file was damaged".into())));
    assert_eq!(count(&mut store), Ok(1), "the row before the damage is carried over");
    assert_ne!(store.epoch().unwrap(), epoch);
    assert_eq!(set_aside(folder.path()), [bytes]);
}

#[test]
fn only_the_last_three_damaged_files_of_a_store_are_kept() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("other.damaged-0.sqlite"), [9]).unwrap();
    for round in 1..=5 {
        let mut store = Store::new(folder.path(), &FIRST);
        std::fs::write(store.path(), [round; 5000]).unwrap();
        assert_eq!(add(&mut store, 1), Ok(1));
    }
    let mut kept: Vec<_> = set_aside(folder.path()).iter().map(|bytes| bytes[0]).collect();
    kept.sort();
    assert_eq!(kept, [3, 4, 5, 9]);
}

#[test]
fn a_full_disk_keeps_what_is_there_and_is_tried_again() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::new(folder.path(), &FIRST);
    add(&mut store, 1).unwrap();
    store.read(|sql| sql.execute_batch("PRAGMA max_page_count = 4")).unwrap();
    assert!(add(&mut store, 100_000).unwrap_err().0.contains("disk is full"));
    assert_eq!(count(&mut store), Ok(1));
    assert!(store.fault.is_some());

    store.read(|sql| sql.execute_batch("PRAGMA max_page_count = 1000")).unwrap();
    assert_eq!(add(&mut store, 100_000), Ok(1));
    assert_eq!(store.fault, None);
}

#[test]
fn a_second_gateway_waits_for_the_first() {
    let folder = tempfile::tempdir().unwrap();
    let (mut first, mut second) = (Store::new(folder.path(), &FIRST), Store::new(folder.path(), &FIRST));
    add(&mut first, 1).unwrap();
    assert!(add(&mut second, 1).unwrap_err().0.contains("another gateway"));
    drop(first);
    assert_eq!((add(&mut second, 1), count(&mut second)), (Ok(1), Ok(2)));
}

#[test]
fn rows_between_bad_pages_are_carried_over_however_far_apart_the_keys_are() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::new(folder.path(), &FIRST);
    let keys: Vec<i64> = (1..=3).flat_map(|day| (0..1000).map(move |n| day * 86_400_000_000 + n)).collect();
    let insert = "INSERT INTO notes (rowid, text) VALUES (?1, format('%-100d', ?1))";
    store.write(|sql| keys.iter().try_for_each(|key| sql.execute(insert, [key]).map(drop))).unwrap();
    store = Store::new(folder.path(), &FIRST);
    let (mut bytes, mut gone) = (std::fs::read(store.path()).unwrap(), 0);
    for page in bytes.chunks_mut(4096).filter(|page| page[0] == 0x0D) {
        let text = String::from_utf8_lossy(page);
        if [keys[999], keys[1999]].iter().any(|key| text.contains(&key.to_string())) {
            gone += i64::from(page[4]);
            page.fill(0);
        }
    }
    std::fs::write(store.path(), &bytes).unwrap();
    assert!(gone > 0 && count(&mut store).is_err());
    assert_eq!(count(&mut store), Ok(3000 - gone));
}

#[test]
fn a_column_that_a_changed_byte_has_renamed_is_damage() {
    let folder = tempfile::tempdir().unwrap();
    add(&mut Store::new(folder.path(), &FIRST), 1).unwrap();
    let mut store = Store::new(folder.path(), &FIRST);
    let mut bytes = std::fs::read(store.path()).unwrap();
    let at = bytes.windows(6).position(|window| window == b"(text)").unwrap();
    bytes[at + 1] = b'n';
    std::fs::write(store.path(), &bytes).unwrap();
    assert_eq!(add(&mut store, 1), Ok(1));
    assert_eq!(set_aside(folder.path()), [bytes]);
}
