//! Backup files. What is accepted for a drive is written and read again unchanged.
#![no_main]

use drivegate::backup::Backup;
use drivegate_fuzz::pick;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(backup) = Backup::parse(text) else { return };
    for (_, profile) in (1..5).map(pick).filter(|(_, profile)| profile.name == backup.profile) {
        if let Ok(backup) = backup.clone().resolved(&profile) {
            assert_eq!(Backup::parse(&backup.to_text(&profile)).as_ref(), Ok(&backup));
        }
    }
});
