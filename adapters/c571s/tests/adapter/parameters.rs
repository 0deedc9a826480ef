//! What is written, what is read back, and what is believed.

use drivegate_core::{Range, Rate};

use super::*;

#[test]
fn a_negative_absolute_target_is_written_and_read_back() {
    on_the_line(async |bench| {
        expect(bench.set_index([0, 3, 1, -8_388_607]).await, Verdict::Ok, "absolute -8388607");
        // The frames of section 2-5.
        assert_eq!(bench.requests(), ["70", "720003027FFFFF", "81000300", "81000300", "71"]);
        assert_eq!(
            (bench.number("X.INDEX03.MODE"), bench.number("X.INDEX03.TARGET")),
            (Some(1), Some(-8_388_607))
        );

        expect(bench.set("Y.SENSOR.MODE", 1).await, Verdict::Ok, "absolute 10000");
        expect(bench.set("Y.SENSOR.TARGET", -255).await, Verdict::Ok, "absolute -255");
        assert!(bench.requests().contains(&"720109020000FF".into()));
        assert!(bench.plc_has_control());
    });
}

#[test]
fn set_up_and_s_curve_data_use_the_manuals_frames() {
    on_the_line(async |bench| {
        expect(bench.set("X.B0", 5).await, Verdict::Ok, "");
        assert_eq!(bench.requests(), ["70", "7300B0000005", "8200B0", "8200B0", "71"]);
        expect(bench.set("Y.S.A4", 65_535).await, Verdict::Ok, "");
        assert_eq!(bench.requests(), ["70", "7401A400FFFF", "8301A4", "8301A4", "71"]);
        expect(bench.set("X.S.INDEX02", 1).await, Verdict::Ok, "cannot be read back");
        assert_eq!(bench.requests(), ["70", "740002000001", "71"]);
    });
}

#[test]
fn read_parameters_reads_both_axes_and_finds_what_cannot_be_read() {
    on_the_line(async |bench| {
        expect(
            bench.read_all().await,
            Verdict::Ok,
            "read 140 parameters; this controller does not give the other 32",
        );
        assert_eq!(
            (bench.quality("Y.D0"), bench.number("Y.INDEX07.TARGET")),
            (Quality::Unsupported, Some(8000))
        );
        assert!(bench.plc_has_control());
        bench.obey("read-all-setup");
        expect(bench.read_all().await, Verdict::Ok, "read 172 parameters");
        let profile = &bench.rig.profile;
        let mut parameters = profile.points.iter().filter(|point| point.rate == Rate::Command);
        assert!(parameters.all(|point| bench.quality(&point.path) == Quality::Good));
    });
}

#[test]
fn values_that_a_write_rewrites_are_read_again() {
    on_the_line(async |bench| {
        expect(bench.set("X.INDEX01.HSPD", 150_000).await, Verdict::Ok, "150093: the controller rounded");
        expect(bench.set("X.INDEX01.HSPD", 3200).await, Verdict::Ok, "");
        assert_eq!(
            (bench.number("X.INDEX01.SCSPD1"), bench.number("X.INDEX01.SCSPD2")),
            (Some(1200), Some(2200))
        );
        bench.obey("lspd-at A1");
        expect(bench.set("X.A1", 800).await, Verdict::Ok, "");
        assert_eq!(
            (bench.number("X.INDEX01.SCSPD1"), bench.number("X.INDEX01.SCSPD2")),
            (Some(1600), Some(2400))
        );
    });
}

#[test]
fn bad_input_writes_nothing() {
    configured(
        |config| config.setup.limits.position = Some(Range::new(-100, 5000)),
        async |bench| {
            for (arguments, why) in [
                ([2, 0, 1, 5], "axis"),
                ([0, 8, 1, 5], "index"),
                ([0, 0, 2, 5], "mode"),
                ([0, 0, 0, -5], "without a sign"),
                ([0, 0, 1, 8_388_608], "8388607"),
                ([0, 0, 1, -101], "travel limits"),
                ([0, 0, 0, 5101], "travel limits"),
            ] {
                expect(bench.set_index(arguments).await, Verdict::Invalid, why);
            }
            expect(bench.set("X.INDEX00.TARGET", 6000).await, Verdict::Invalid, "travel limits");
            expect(bench.set("X.A0", 0x100_0000).await, Verdict::Invalid, "at most");
            assert_eq!(bench.requests(), [""; 0], "none of these is worth locking the PLC out");

            // Only the controller knows that the present mode is incremental.
            expect(bench.set("X.INDEX00.TARGET", -5).await, Verdict::Invalid, "incremental mode");
            assert_eq!(bench.requests(), ["70", "81000000", "81000000", "71"]);
        },
    );
}

#[test]
fn a_reply_that_does_not_echo_the_request_is_never_published() {
    // Another axis, another index, a speed, one digit short, one field long.
    for reply in
        ["@00010300000007", "@00000400000007", "@00000303000007", "@0000030000007", "@0000030000000700"]
    {
        on_the_line(async |bench| {
            bench.seen().auditor = Some(Box::new(|_, value| assert_ne!(value, &Value::Int(7))));
            bench.forge("81000300", reply, u32::MAX);
            expect(bench.read_all().await, Verdict::Offline, "no valid reply");
            assert_eq!(
                (bench.number("X.INDEX02.TARGET"), bench.number("X.INDEX03.TARGET")),
                (Some(3000), None)
            );
            assert!(bench.plc_has_control());
        });
    }
}

#[test]
fn one_damaged_reply_is_not_believed() {
    on_the_line(async |bench| {
        let recorded = ["status/mode", "X.INDEX03.TARGET"].map(|name| bench.point(name));
        bench.seen().recorded.extend(recorded);
        bench.forge("80", "@00000102", 1);
        wait(500).await;
        bench.forge("81000300", "@00000300000007", 1);
        expect(bench.read_all().await, Verdict::Ok, "");
        assert!(bench.seen().log.iter().all(|(_, _, value)| [1, 4000].map(Value::Int).contains(value)));
        assert_eq!(bench.number("X.INDEX03.TARGET"), Some(4000));
    });
}

#[test]
fn the_read_back_decides_when_the_result_of_a_write_is_damaged() {
    on_the_line(async |bench| {
        expect(bench.read_all().await, Verdict::Ok, "");
        bench.forge("72", "@08", 1);
        expect(bench.set("X.INDEX01.HSPD", 3200).await, Verdict::Ok, "3200");
        assert_eq!(
            (bench.number("X.INDEX01.HSPD"), bench.number("X.INDEX01.SCSPD1")),
            (Some(3200), Some(1200))
        );
        bench.forge("72", "@00", 1);
        expect(bench.set("X.INDEX01.HSPD", 200_000).await, Verdict::Unknown, "reads back as 3200");
    });
}

#[test]
fn a_bad_line_gives_no_wrong_value_and_never_keeps_the_plc_out() {
    on_the_line(async |bench| {
        expect(bench.read_all().await, Verdict::Ok, "");
        let truth: Vec<_> = bench.rig.profile.points.iter().map(|point| bench.value(&point.path)).collect();
        let control = bench.point("status/control");
        bench.seen().auditor = Some(Box::new(move |point, value| {
            assert!(point == control || Some(value) == truth[point].as_ref(), "{point}: {value}");
        }));
        bench.rig.obey("random 10");
        let mut verdicts = Vec::new();
        for _ in 0..15 {
            bench.until_online(true).await;
            verdicts.push(bench.read_all().await.verdict);
            eventually("the hand-back", || bench.plc_has_control()).await;
        }
        assert!(verdicts.contains(&Verdict::Ok) && bench.seen().exchanges[2] > 50, "{verdicts:?}");
    });
}
