//! Modbus replies, in both modes.
#![no_main]

use drivegate_fuzz::{find_frame, sealed};
use drivegate_modbus::codec::{Mode, Query, Table};
use drivegate_modbus::{ASCII, RTU};

libfuzzer_sys::fuzz_target!(|input: (u8, u8, u16, u16, &[u8])| {
    let (kind, address, at, number, bytes) = input;
    let words = vec![number & 1; usize::from(number % 123) + 1];
    let query = match kind % 8 {
        table @ 0..4 => Query::Read(Table::ALL[usize::from(table)], at, number % 125 + 1),
        4 => Query::WriteCoil(at, number % 2 == 1),
        5 => Query::WriteRegister(at, number),
        6 => Query::WriteCoils(at, &words),
        _ => Query::WriteRegisters(at, &words),
    };
    for (protocol, mode) in [(&RTU, Mode::Rtu), (&ASCII, Mode::Ascii)] {
        for bytes in [bytes, &sealed(protocol, bytes), &mode.wrap(bytes)] {
            let matcher = |bytes: &[u8]| mode.recognise(address, &query, bytes);
            let Some(frame) = find_frame(protocol, bytes, mode.reply_len(&query), matcher) else { continue };
            assert_eq!(mode.message(frame).unwrap()[0], address);
            if let (Ok(items), Query::Read(.., count)) = (mode.answer(address, &query, frame).unwrap(), query)
            {
                assert_eq!(items.len(), count.into());
            }
        }
    }
});
