//! Connecting, scanning and reading.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use drivegate_core::{Quality, Simulator, Value, Verdict};
use drivegate_line::testkit::{self, Mishap, eventually, wait};

use crate::{Bench, OFF, ON, STATION, body, configured, expect, in_both_orders, is_write, rig};

const LIST: &str = "WM00FD0008D0009D0042D0043D0202D0203D0206D0207D0600D0601D0706D0707D0754D0755R140";

#[test]
fn every_kind_of_point_reads_right() {
    in_both_orders(async |bench| {
        for words in ["C021 -654321", "C004 -120", "C005 -12.3", "C190 2150.5", "C059 4000000000"] {
            bench.obey(&format!("set {words}"));
        }
        for words in ["set P236 129871234", "set P502 1000", "set X.STAB 1", "terminal SON on"] {
            bench.obey(words);
        }
        bench.ok("read_parameters", &[]).await;
        wait(1100).await;
        for (name, value) in [
            ("status/position", Value::Int(-654_321)),
            ("status/speed", Value::Float(-120.0)),
            ("C005", Value::Float(-12.3)),
            ("C190", Value::Float(2150.5)),
            ("C059", Value::Int(4_000_000_000)),
            ("P236", Value::Int(129_871_234)),
            ("P236.1-4", Value::Int(1234)),
            ("P236.5-7", Value::Int(987)),
            ("P236.8-9", Value::Int(12)),
            ("P502", Value::Float(1000.0)),
            ("P701.4", Value::Int(bench.pick(0, 1))),
            ("L000", Value::Int(10_000)),
            ("L005", "VPV-VA-SIMULATED".into()),
            ("L078", "SIM-DISC-MOTOR".into()),
            ("C100.0", ON),
            ("C101.3", ON),
            ("C102.2", ON),
            ("X.STAB", ON),
            ("X.SON", OFF),
            ("status/enabled", ON),
            ("status/moving", OFF),
            ("C103.3", ON),
            ("status/in_position", ON),
            ("status/fault", OFF),
            ("alarms/text", "No alarm".into()),
        ] {
            assert_eq!(bench.value(name), Some(value), "{name}");
        }
    });
}

#[test]
fn a_scan_is_one_mn_and_slow_reads_are_few() {
    in_both_orders(async |bench| {
        wait(2000).await;
        bench.requests();
        wait(10_000).await;
        let (scans, mut others): (Vec<_>, Vec<_>) = bench.requests().into_iter().partition(|r| r == "MN0");
        assert!((99..=101).contains(&scans.len()), "{}", scans.len());
        assert_eq!(others.len(), 70);
        others.sort();
        others.dedup();
        let blocks = ["000040", "007802", "010004", "020012", "028004", "060204", "080804"];
        assert_eq!(others, blocks.map(|block| format!("WR0D{block}")));
    });
}

#[test]
fn silence_brings_a_reset_and_a_new_registration_and_so_does_a_nak() {
    in_both_orders(async |bench| {
        bench.spoil("MN", Mishap::LostReply, 1);
        wait(1000).await;
        let requests = bench.requests();
        let reset = requests.iter().position(|request| request == "\x04\r\n").unwrap();
        // A ping comes between, to get back in step.
        assert!(requests[reset + 1] == "WR0D020601" && requests[reset + 2].starts_with(LIST), "{requests:?}");

        bench.obey("power-cycle");
        bench.obey("set C021 77");
        bench.until("status/position", Value::Int(77)).await;
        assert_eq!(bench.requests().iter().filter(|request| request.starts_with(LIST)).count(), 1);
        assert_eq!(bench.seen().offline_reason, "");
    });
}

/// A simulated drive whose replies to some requests are replaced.
struct Altered(Box<dyn Simulator>, fn(&str) -> Option<&'static [u8]>);

impl Simulator for Altered {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        self.1(&body(bytes)).map_or_else(|| self.0.hear(bytes, now), <[u8]>::to_vec)
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        self.0.provoke(words, now)
    }
}

async fn altered(replace: fn(&str) -> Option<&'static [u8]>) -> Bench {
    let mut rig = rig(true);
    rig.bus().add(STATION, Box::new(Altered(rig.simulator(STATION), replace)));
    let device = rig.attach(rig.device(STATION));
    device.swept().await;
    Bench { rig, device }
}

#[test]
fn a_drive_that_refuses_mn_is_scanned_by_blocks() {
    testkit::run(async {
        let refuse = |request: &str| request.starts_with("WM").then_some(b"\x150AFF06\r\n".as_slice());
        let bench = altered(refuse).await;
        bench.requests();
        bench.obey("alarm 104");
        bench.until("alarms/code", Value::Int(104)).await;
        assert!(bench.requests().iter().all(|request| request.starts_with("WR")));
    });
}

#[test]
fn one_nak_does_not_defeat_a_stop() {
    static NAKS_NEXT_WRITE: AtomicBool = AtomicBool::new(false);
    testkit::run(async {
        let refuse = |request: &str| {
            (is_write(request) && NAKS_NEXT_WRITE.swap(false, Relaxed))
                .then_some(b"\x150AFF03\r\n".as_slice())
        };
        let bench = altered(refuse).await;
        expect(bench.call("enable", &[]).await, Verdict::Ok, "");
        for stop in [None, Some("stop"), Some("quick_stop")] {
            expect(bench.call("jog", &[Value::Int(1)]).await, Verdict::Ok, "");
            NAKS_NEXT_WRITE.store(true, Relaxed);
            if let Some(stop) = stop {
                expect(bench.call(stop, &[]).await, Verdict::Ok, "");
            }
            wait(1500).await;
            assert!(!NAKS_NEXT_WRITE.load(Relaxed));
            assert_eq!(bench.value("status/moving"), Some(Value::Bool(false)), "{stop:?}");
        }
    });
}

#[test]
fn a_p701_that_fits_neither_order_keeps_the_drive_offline_and_unwritten() {
    testkit::run(async {
        let mut rig = rig(false);
        rig.simulate(STATION);
        rig.obey("10 set P701.6 7");
        let device = rig.attach(rig.device(STATION));
        eventually("a reason", || device.seen().offline_reason.contains("P701")).await;
        expect(device.call("stop", &[]).await, Verdict::Offline, "P701");
        assert_ne!(device.quality("status/position"), Quality::Good);
        assert!(!rig.take_heard().iter().any(|heard| is_write(&body(&heard.bytes))));
        // The stop is still owed.
        rig.obey("10 set P701.6 0");
        device.until_online(true).await;
        let heard: Vec<_> = rig.take_heard().iter().map(|heard| body(&heard.bytes)).collect();
        assert!(heard.contains(&"BW0X001D011".into()), "{heard:?}");
    });
}

#[test]
fn a_changed_word_order_never_gives_a_wrong_position_or_signal() {
    for how in ["restart", "outage", "unnoticed"] {
        in_both_orders(async |bench| {
            bench.obey("set C021 123456");
            bench.until("C021", Value::Int(123_456)).await;
            let position = bench.point("C021");
            bench.seen().recorded = vec![position];
            let changed = !bench.rig.swap_words;
            bench.rig.swap_words = changed;
            if how == "unnoticed" {
                // A drive that has the same list registered, so that neither silence nor a NAK tells.
                let mut twin = bench.rig.simulator(STATION);
                let summed = format!("0AFF{LIST}2");
                let sum = summed.bytes().map(u32::from).sum::<u32>() % 256;
                assert_eq!(twin.hear(format!("\x05{summed}{sum:02X}\r\n").as_bytes(), Duration::ZERO)[0], 6);
                twin.provoke(&["set", "C021", "123456"], Duration::ZERO).unwrap();
                bench.rig.bus().add(STATION, twin);
            } else {
                bench.obey(&format!("set P701.4 {}", u8::from(changed)));
                bench.obey("power-cycle");
            }
            if how == "outage" {
                bench.obey("dead");
                bench.until_online(false).await;
                bench.obey("alive");
            }
            bench.until("P701.4", Value::Int(changed.into())).await;
            bench.swept().await;
            bench.ok("enable", &[]).await;
            assert_eq!(bench.writes(), [bench.bw("SON", "1")], "{how}");
            let seen = bench.seen();
            assert!(
                !seen.log.is_empty() && seen.log.iter().all(|(_, _, v)| *v == Value::Int(123_456)),
                "{how}"
            );
        });
    }
}

#[test]
fn a_restart_between_two_rare_scans_is_noticed_before_a_read_or_a_stop() {
    for command in ["read_parameters", "stop"] {
        configured(
            |config| config.poll = Duration::from_secs(30),
            async |bench| {
                let gain = bench.point("P214");
                bench.seen().recorded = vec![gain];
                wait(1000).await;
                bench.rig.swap_words ^= true;
                bench.obey(&format!("set P701.4 {}", bench.pick(0, 1)));
                bench.obey("power-cycle");
                bench.ok(command, &[]).await;
                bench.swept().await;
                assert!(bench.seen().log.iter().all(|(_, _, value)| *value == Value::Int(50)));
                assert_eq!(bench.writes().contains(&bench.bw("ZCAN", "1")), command == "stop");
            },
        );
    }
}

#[test]
fn an_alarm_appears_enters_the_history_and_clears() {
    in_both_orders(async |bench| {
        bench.obey("alarm 104 3");
        bench.until("alarms/history/0/code", Value::Int(104)).await;
        for (name, value) in [
            ("alarms/code", Value::Int(104)),
            ("alarms/sub_code", Value::Int(3)),
            ("alarms/text", "Overspeed".into()),
            ("status/fault", ON),
            ("alarms/history/0/sub_code", Value::Int(3)),
        ] {
            bench.until(name, value).await;
        }
        let time = bench.value("alarms/history/0/drive_time").unwrap().as_i64().unwrap();
        assert!((360_000..360_010).contains(&time), "{time}");
        bench.ok("reset_fault", &[]).await;
        assert_eq!(
            [bench.value("alarms/code"), bench.value("status/fault")],
            [Some(Value::Int(0)), Some(OFF)]
        );
        wait(1000).await;

        // These come and go between two scans, so only the newest entry shows them.
        (1..=25).chain([0]).for_each(|code| bench.obey(&format!("alarm {code}")));
        wait(1200).await;
        assert_eq!(bench.value("alarms/history/0/text"), Some("FPGA fault".into()));
        assert_eq!(bench.value("alarms/history/1/text"), Some("Unlisted code 24".into()));
        assert_eq!(bench.value("alarms/history/25/text"), Some("Overspeed".into()));

        ["warning 900 1", "notice 2", "notice 4"].into_iter().for_each(|words| bench.obey(words));
        wait(400).await;
        assert_eq!(bench.value("alarms/warning/text"), Some("Motor overload is near".into()));
        let codes = ["warning_history/0", "notice", "notice_history/0", "notice_history/1"];
        let codes = codes.map(|group| bench.value(&format!("alarms/{group}/code")).unwrap());
        assert_eq!(codes, [900, 4, 4, 2].map(Value::Int));
    });
}

#[test]
fn an_alarm_between_two_reads_of_the_history_does_not_tear_it() {
    in_both_orders(async |bench| {
        let (last_of_first_read, next) = (bench.point("D0662"), bench.point("D0666"));
        bench.seen().recorded = vec![last_of_first_read, next];
        (1..=26).for_each(|code| bench.obey(&format!("alarm {code}")));
        bench.until_sent("WR0D060240").await;
        bench.obey("alarm 27");
        bench.until("alarms/history/0/code", Value::Int(27)).await;
        let published: Vec<_> = bench.seen().log.iter().map(|(_, _, code)| code.clone()).collect();
        assert_eq!(published, [12, 11].map(Value::Int));
    });
}

#[test]
fn the_newest_entry_turns_good_again_after_failed_reads() {
    in_both_orders(async |bench| {
        bench.spoil("WR0D060204", Mishap::LostReply, 12);
        eventually("bad", || bench.quality("alarms/history/0/code") == Quality::Bad).await;
        bench.until("alarms/history/0/code", Value::Int(0)).await;
    });
}

#[test]
fn p702_is_a_deadline_whatever_the_poll_interval() {
    configured(
        |config| config.poll = Duration::from_secs(10),
        async |bench| {
            expect(bench.write("P702", Value::Float(0.3)).await, Verdict::Ok, "");
            wait(25_000).await;
            assert_eq!(bench.value("alarms/history/0/code"), Some(Value::Int(0)));
            bench.obey("dead");
            bench.until_online(false).await;
            bench.obey("alive");
            bench.until("alarms/code", Value::Int(500)).await;
            // Now the deadline is the one read at connect.
            bench.ok("reset_fault", &[]).await;
            wait(25_000).await;
            assert_eq!(bench.value("alarms/code"), Some(Value::Int(0)));
        },
    );
}

#[test]
fn no_wrong_value_is_published_on_a_bad_line() {
    let sweep_often =
        |config: &mut drivegate_line::DeviceConfig| config.poll_parameters = Duration::from_secs(2);
    configured(sweep_often, async |bench| {
        // These are read in blocks of the same length, which a late reply could mix up.
        let fixed =
            [("C021", -654_321), ("C050", 70_001), ("C140", 70_002), ("P214", 70_003), ("P504", 70_004)];
        for (name, value) in fixed {
            bench.obey(&format!("set {name} {value}"));
            bench.until(name, Value::Int(value)).await;
        }
        let fixed = fixed.map(|(name, value)| (bench.point(name), Value::Int(value)));
        bench.seen().recorded = fixed.iter().map(|(point, _)| *point).collect();
        bench.rig.obey("random 15");
        wait(120_000).await;
        let seen = bench.seen();
        assert!(seen.log.len() > 300 && seen.exchanges[1] + seen.exchanges[2] > 100, "{:?}", seen.exchanges);
        assert!(seen.log.iter().all(|(_, point, value)| fixed.contains(&(*point, value.clone()))));
    });
}

#[test]
fn reads_are_acknowledged_only_with_the_line_option() {
    for acks in [false, true] {
        configured(
            |config| config.setup.options.0.extend([("ack_reads", acks)]),
            async |bench| {
                wait(500).await;
                assert_eq!(bench.requests().contains(&"\x060AFF\r\n".into()), acks);
                assert_eq!(bench.seen().exchanges[1..], [0; 3]);
            },
        );
    }
}

/// A count of turns in virtual time: it shows that the frames fit, not how fast a computer is.
#[test]
fn sixteen_drives_fit_four_scans_a_second_into_115200_baud() {
    testkit::run(async {
        let mut rig = rig(false);
        let devices: Vec<_> = (1..=16)
            .map(|station| {
                rig.simulate(station);
                rig.attach(rig.device(station))
            })
            .collect();
        for device in &devices {
            device.swept().await;
        }
        println!("all swept after {:?}", rig.now());
        rig.take_heard();
        wait(60_000).await;
        let heard = rig.take_heard();
        for station in 1..=16 {
            let count = |request| {
                heard.iter().filter(|h| h.answered_by == Some(station) && body(&h.bytes) == request).count()
            };
            println!("station {station}: {} scans, {} slow reads", count("MN0"), count("WR0D000040"));
            assert!(count("MN0") >= 4 * 60 && count("WR0D000040") >= 4);
        }
    });
}
