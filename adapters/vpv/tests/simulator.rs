//! The simulated drive against the manual's frames and tables.

#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Profile, Serial, Simulation, Simulator};
use drivegate_vpv::PROTOCOL;

struct Bench {
    drive: Box<dyn Simulator>,
    now: Duration,
}

impl Bench {
    fn new(swap_words: bool) -> Self {
        let profile = Arc::new(Profile::parse(PROTOCOL.profiles[0]).unwrap());
        let serial = Serial { baud: 115_200, framing: "8E2".parse().unwrap() };
        let drive = (PROTOCOL.simulator)(&Simulation { profile, address: 10, serial, swap_words });
        Self { drive, now: Duration::ZERO }
    }

    fn wait(&mut self, milliseconds: u64) {
        self.now += Duration::from_millis(milliseconds);
    }

    fn provoke(&mut self, words: &str) {
        self.drive.provoke(&words.split(' ').collect::<Vec<_>>(), self.now).unwrap();
    }

    /// Says a frame a byte at a time.
    fn say(&mut self, frame: &[u8]) -> Vec<u8> {
        frame.iter().flat_map(|byte| self.drive.hear(&[*byte], self.now)).collect()
    }

    /// Frames a command without the codec, and gives the reply's data, `ACK`, or `NAK` and the code.
    fn ask(&mut self, command: &str) -> String {
        let summed = format!("0AFF{command}");
        let sum = summed.bytes().map(u32::from).sum::<u32>() % 256;
        let reply = String::from_utf8(self.say(format!("\x05{summed}{sum:02X}\r\n").as_bytes())).unwrap();
        match reply.as_bytes()[0] {
            0x02 => reply[5..reply.len() - 5].into(),
            0x06 => "ACK".into(),
            _ => format!("NAK {}", &reply[5..7]),
        }
    }
}

#[test]
fn it_answers_the_manuals_examples() {
    let mut bench = Bench::new(false);
    bench.provoke("set C001 360000");
    let (ack, four_words) = (b"\x060AFF\r\n", b"\x020AFF7E4000057740001B\x034A\r\n");
    assert_eq!(bench.say(b"noise\x050AFFWR0D00020440\r\n"), four_words);
    assert_eq!(bench.say(b"\x050AFFQR0D000002049A\r\n"), four_words);
    for write in [b"\x050AFFWW0R11460227100000E5\r\n".as_slice(), b"\x050AFFQW0R00114602271000003F\r\n"] {
        bench.provoke("set P573 1");
        assert_eq!(bench.say(write), ack);
        bench.wait(10);
        assert_eq!(bench.ask("WR0R114602"), "27100000");
    }
    assert_eq!(bench.ask("BW0X00000C000110010011"), "ACK");
    assert_eq!(bench.say(b"\x050AFFWM003D0002D0003D080855\r\n"), ack);
    assert_eq!(bench.say(b"\x050AFFMN0C8\r\n"), b"\x020AFF7E4000050C98\x0389\r\n");
    assert_eq!(bench.ask("BW0X00000810011000"), "ACK");
    assert_eq!(bench.say(b"\x050AFFBR0X00000841\r\n"), b"\x020AFF10011000\x0383\r\n");
    assert_eq!(bench.say(b"\x050AFFBW0X000004100003\r\n"), ack);
    assert_eq!(bench.ask("BR0X000005"), "10001");
}

#[test]
fn it_refuses_bad_frames_but_checks_no_address() {
    let mut bench = Bench::new(false);
    assert_eq!(bench.say(b"\x050AFFWR0D00020441\r\n"), b"\x150AFF02\r\n");
    assert_eq!(bench.say(b"\x0501FFWW0D00000200000000B1\r\n"), b"");
    assert_eq!(bench.say(b"\x050AFFWR0D0002\x04\r\n0440\r\n"), b"");
    assert_eq!(["WR0D000041", "ZZ0", "MN0"].map(|command| bench.ask(command)), ["NAK 06"; 3]);
    assert_eq!(
        ["WW0R700001FFFF", "BW0XFFFF0211", "QR0D99999901"].map(|c| bench.ask(c)),
        ["ACK", "ACK", "0000"]
    );
}

#[test]
fn the_word_order_swaps_values_and_the_halves_of_the_x_area() {
    let mut bench = Bench::new(true);
    bench.provoke("set P504 123456");
    assert_eq!(bench.ask("WR0R100802"), "0001E240");
    assert_eq!(bench.ask("WR0R140202"), format!("{:08X}", 4_211_010));
    // Tables 5-3 and 5-4: SON is X0013, SS4 is X0003, STAB is X0032.
    assert_eq!(["BW0X0013011", "BW0X0032011"].map(|command| bench.ask(command)), ["ACK"; 2]);
    assert_eq!(bench.ask("WR0D020204"), "0000000800000004");
    assert_eq!(bench.ask("WR0D080804"), "0000000800000004");
}

#[test]
fn non_volatile_writes_take_time_and_volatile_ones_are_lost_with_the_power() {
    let mut bench = Bench::new(false);
    assert_eq!(bench.ask("WW0R100002001F0000"), "ACK");
    bench.wait(9);
    assert_eq!(bench.ask("WR0R600001"), "NAK 05");
    bench.wait(1);
    assert_eq!(bench.ask("WW0R60000200200000"), "ACK");
    assert_eq!([bench.ask("WR0R600001"), bench.ask("WR0R100001")], ["0020", "001F"]);
    bench.provoke("power-cycle");
    assert_eq!(bench.ask("WR0R600001"), "001F");
}

#[test]
fn silence_for_p702_raises_alarm_500() {
    let mut bench = Bench::new(false);
    bench.provoke("set P702 0.2");
    for _ in 0..3 {
        assert_eq!(bench.ask("WR0D060001"), "0000");
        bench.wait(199);
    }
    bench.wait(1);
    assert_eq!(bench.ask("WR0D060003"), "01F4000001F4");
}

#[test]
fn work_moves_it_about_until_it_rests() {
    let mut bench = Bench::new(false);
    let mut positions = |words| {
        bench.provoke(words);
        bench.wait(2000);
        let mut sample = |_| {
            bench.wait(300);
            bench.ask("WR0D004202")
        };
        (0..30).map(&mut sample).collect::<std::collections::BTreeSet<_>>().len()
    };
    assert!(positions("work") > 15);
    assert_eq!(positions("rest"), 1);
    assert!(bench.drive.provoke(&["dance"], bench.now).unwrap_err().contains("terminal SIGNAL"));
}
