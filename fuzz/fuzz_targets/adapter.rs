//! Each adapter, against a drive whose replies pass every check but say anything.
#![no_main]

use drivegate_fuzz::pick;
use drivegate_fuzz::session::{Lie, Session};

libfuzzer_sys::fuzz_target!(|input: (u8, [(u8, u16, i32); 4], Vec<Lie>)| {
    let (choice, jobs, lies) = input;
    let (protocol, profile) = pick(choice);
    Session::new(protocol, profile, lies).run(jobs.map(|(kind, index, number)| (kind, index.into(), number)));
});
