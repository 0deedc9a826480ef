//! A listener gives no wrong value for 100,000 exchanges a protocol, of which it hears some badly.

use std::collections::VecDeque;
use std::time::Duration;

use drivegate_c571s::codec as c571s;
use drivegate_core::Setup;
use drivegate_core::listening::Listener;
use drivegate_line::tap::{Finder, Found, Side};
use drivegate_sikonetz5::codec::Access;
use drivegate_vpv::codec as vpv;
use fastrand::Rng;

use crate::kit::{Kit, SERIAL};
use crate::listening::{line, modbus_read, modbus_write, setup, sna};
use crate::site::{ms, seed};

const EXCHANGES: usize = 100_000;

fn listener(kit: &Kit, setup: &Setup) -> Listener {
    (kit.protocol.drive)(setup.clone()).listener().unwrap()
}

/// The master's exchange with this number. Its replies look as alike as the protocol lets them.
fn exchange(kit: &Kit, number: usize, rng: &mut Rng) -> [Vec<u8>; 2] {
    let (step, era, words) = (number % 6, number / 500, [rng.u16(..), rng.u16(..)]);
    match kit.protocol.name {
        "vpv" => {
            let first = vpv::Word::d([2, 10, 40][(step + era) % 3]);
            let (request, reply) = match step {
                0 => (vpv::Request::Register(vec![first, first.plus(1)]), vpv::Reply::Ack),
                1 => (vpv::Request::Monitor, vpv::Reply::words(&words)),
                2 => (vpv::Request::WriteBits(3, vec![rng.bool()]), vpv::Reply::Ack),
                _ => (vpv::Request::ReadWords(vpv::Digits::Four, first, 2), vpv::Reply::words(&words)),
            };
            [request.encode(1).unwrap(), reply.encode(1)]
        }
        "sikonetz5" => {
            let (control, status) =
                [(0x0000, 0x0003), (0x0007, 0x0123), (0x0017, 0x0553), (0x0007, 0x0153)][era % 4];
            let (access, address) =
                [(Access::Read, 0x6B), (Access::Read, 0x6C), (Access::Write, 0xFF)][step / 2];
            let (asked, answered) =
                (i32::from(access == Access::Write) * 500, i32::from(words[0]) * (era as i32 % 3));
            [(control, asked), (status, answered)].map(|(word, data)| sna(access, address, word, data))
        }
        "c-571s" if step < 4 => {
            [c571s::Request::Status.encode().unwrap(), format!("@00000{}0{}\r\n", era % 2, era % 3).into()]
        }
        "c-571s" => {
            let address =
                c571s::Address { axis: c571s::Axis::X, entry: c571s::Entry::Setup(0xA0 + step as u8) };
            [
                c571s::Request::Read(address).encode().unwrap(),
                format!("@0000A{step}{:06X}\r\n", era * step).into(),
            ]
        }
        _ => {
            let mode = kit.mode();
            match step {
                0 => modbus_write(mode, 0x010A, era as u16),
                1 | 2 => modbus_read(mode, [0x0200, 0x0201][step - 1], &words[..1]),
                _ => modbus_read(mode, [0x1020, 0x101E, 0x1000][step - 3], &words),
            }
        }
    }
}

/// What the tap makes of a frame, 3 times in 100.
fn spoil(mut frame: Vec<u8>, rng: &mut Rng) -> Vec<u8> {
    let place = rng.usize(..frame.len());
    match rng.u32(..400) {
        0..3 => frame.clear(),
        3..6 => frame.truncate(place),
        6..9 => frame[place] ^= 1 << rng.u8(..7),
        9 => drop(frame.drain(..place)),
        10 | 11 => frame.insert(0, rng.u8(..)),
        _ => {}
    }
    frame
}

fn overhear(kit: &Kit, has_two_ports: bool) {
    let mut rng = Rng::with_seed(seed());
    let (setup, character) = (setup(kit, kit.protocol.profiles[0]), kit.serial().wire_time(1));
    let (mut finder, mut decoder, mut oracle) = (
        Finder::new(listener(kit, &setup).0, &line(kit), has_two_ports),
        listener(kit, &setup).1,
        listener(kit, &setup).1,
    );
    let (mut now, mut truths, mut late, mut counts) =
        (Duration::ZERO, VecDeque::new(), None::<Vec<u8>>, [0, 0]);
    for number in 0..EXCHANGES {
        let [request, reply] = exchange(kit, number, &mut rng);
        let is_late = late.is_none() && rng.u32(..200) == 0;
        // The C-571S's decoder wants each value twice.
        let true_values = [(); 2].map(|()| oracle.decode(&request, Some(&reply)).readings).concat();
        counts[0] += true_values.len() / 2;
        let replies = late.take().into_iter().chain(Some(reply.clone()).filter(|_| !is_late));
        let mut found = Vec::new();
        let frames = [(Side::Main, request)].into_iter().chain(replies.map(|reply| (Side::Replies, reply)));
        for (side, frame) in frames {
            let (end, heard) = (now + character * frame.len() as u32, spoil(frame, &mut rng));
            for piece in heard.chunks(rng.usize(1..20)) {
                now += character * piece.len() as u32;
                found.extend(finder.hear(if has_two_ports { side } else { Side::Main }, piece, now));
            }
            now = now.max(end) + Duration::from_micros(rng.u64(1750..2500));
        }
        truths.push_back((now, true_values));
        truths.drain(..truths.len().saturating_sub(100));
        now += ms(if is_late {
            120
        } else if number % 6 == 5 {
            30
        } else {
            0
        });
        late = Some(reply).filter(|_| is_late && rng.bool());
        for found in found {
            let exchange = match found {
                Found::Exchange(exchange) if exchange.address == Some(1) => exchange,
                Found::Exchange(_) => continue,
                Found::Stray(bytes) => {
                    decoder.hear_stray(&bytes);
                    continue;
                }
            };
            let readings = exchange.decode(&mut *decoder).readings;
            let (_, truth) = truths.iter().find(|(ended, _)| *ended >= exchange.times.0).unwrap();
            // A late reply to the very same request tells what was so a moment ago.
            let is_true = |reading| {
                truth.contains(reading)
                    || truths.iter().any(|(ended, values)| {
                        *ended + ms(200) > exchange.times.0
                            && kit.protocol.name == "sikonetz5"
                            && values.contains(reading)
                    })
            };
            assert!(readings.iter().all(is_true), "{} at {number}: {exchange:02X?}", kit.protocol.name);
            counts[1] += readings.len();
        }
    }
    println!("{}, two ports {has_two_ports}: {} of {} values", kit.protocol.name, counts[1], counts[0]);
    assert!(counts[1] > counts[0] * 55 / 100 && counts[1] > EXCHANGES / 4);
}

#[test]
fn no_wrong_value_comes_of_cut_lost_late_and_corrupted_frames() {
    std::thread::scope(|scope| {
        for kit in SERIAL {
            scope.spawn(|| [false, true].map(|has_two_ports| overhear(kit, has_two_ports)));
        }
    });
}
