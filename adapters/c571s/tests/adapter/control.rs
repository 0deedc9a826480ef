//! The PLC is locked out only for a job, and gets control back however the job ends.

use drivegate_core::Class;

use super::*;

#[test]
fn only_the_status_is_polled_whatever_clients_watch() {
    for allow in [vec![], vec![Class::Motion, Class::Raw], vec![Class::Parameters]] {
        let may_read = allow == [Class::Parameters];
        configured(
            |config| config.setup.allow = allow,
            async |bench| {
                let all = 0..bench.rig.profile.points.len();
                bench.handle.watch(&all.clone().map(|point| (point, Duration::from_millis(50))).collect());
                bench.handle.refresh(all.collect()).await;
                if !may_read {
                    expect(bench.read_all().await, Verdict::Denied, "\"parameters\"");
                    expect(bench.set("X.B0", 1).await, Verdict::Denied, "\"parameters\"");
                    expect(bench.set_index([0, 0, 1, 5]).await, Verdict::Denied, "\"parameters\"");
                }
                bench.obey("set STATUS.MODE 2");
                bench.obey("set STATUS.MASK 1");
                wait(65_000).await;
                assert_eq!((bench.number("status/mode"), bench.number("status/control")), (Some(2), Some(1)));
                assert_eq!(bench.value("status/op_mask"), Some(Value::Bool(true)));
                assert_eq!(bench.quality("X.B0"), Quality::Waiting);
                bench.obey("dead");
                bench.until_online(false).await;
                bench.obey("alive");
                bench.until_online(true).await;
                bench.handle.close().await;
                assert_eq!(bench.requests(), [""; 0]);
            },
        );
    }
}

#[test]
fn read_at_start_reads_once() {
    let configure = |config: &mut DeviceConfig| config.setup.options.0 = [("read_at_start", true)].into();
    configured(configure, async |bench| {
        wait(70_000).await;
        assert_eq!(bench.number("Y.SENSOR.HSPD"), Some(5000));
        assert_eq!(bench.requests().iter().filter(|&request| request == "70").count(), 1);
        assert!(bench.plc_has_control());
    });
}

#[test]
fn the_take_over_is_on_disk_before_it_is_sent() {
    on_the_line(async |bench| {
        let (mark, seen) =
            (bench.config.marks.clone().unwrap().join("control_taken"), Arc::new(Mutex::new(None)));
        let witness = seen.clone();
        bench.rig.bus().sabotage(move |frame| {
            if body(frame) == "70" {
                *witness.lock().unwrap() = Some(mark.exists());
            }
            Mishap::None
        });
        expect(bench.set("X.B0", 5).await, Verdict::Ok, "");
        assert_eq!(*seen.lock().unwrap(), Some(true));
        eventually("the mark is removed", || !bench.is_marked()).await;
    });
}

#[test]
fn jobs_are_refused_while_the_machine_moves() {
    on_the_line(async |bench| {
        bench.obey("move");
        expect(bench.read_all().await, Verdict::Refused, "the machine is moving");
        expect(bench.set("X.B0", 5).await, Verdict::Refused, "the machine is moving");
        expect(bench.set_index([0, 0, 1, 5]).await, Verdict::Refused, "the machine is moving");
        bench.obey("rest");
        wait(5000).await;
        assert_eq!(bench.requests(), ["70"; 3], "a refused job is not tried later");
        assert!(bench.plc_has_control() && !bench.is_marked());
    });
}

#[test]
fn control_that_another_program_took_is_left_alone() {
    on_the_line(async |bench| {
        bench.obey("set STATUS.CONTROL 0");
        expect(bench.read_all().await, Verdict::Refused, "another program");
        bench.handle.close().await;
        bench.start_again().await;
        assert_eq!((bench.requests(), bench.plc_has_control()), (vec![], false));
    });
}

#[test]
fn control_goes_back_after_an_error() {
    on_the_line(async |bench| {
        expect(bench.set("X.INDEX00.HSPD", 200_000).await, Verdict::Refused, "result 08");
        assert!(bench.plc_has_control());
        bench.forge("810103", "@09", 2);
        expect(bench.read_all().await, Verdict::Refused, "result 09");
        assert!(bench.plc_has_control());
        // A take-over whose "done" was damaged into a refusal.
        bench.forge("70", "@04", 1);
        expect(bench.read_all().await, Verdict::Refused, "result 04");
        assert!(bench.plc_has_control());
    });
}

#[test]
fn control_goes_back_after_a_timeout_of_any_request_and_no_write_is_repeated() {
    for request in ["70", "72", "81", "71", "80"] {
        for (mishap, times) in
            [Mishap::LostRequest, Mishap::LostReply].into_iter().flat_map(|it| [(it, 1), (it, 5)])
        {
            println!("{request}: {mishap:?} {times} times");
            on_the_line(async |bench| {
                let job = bench.set_index([0, 3, 1, -7]);
                if request == "80" {
                    eventually("the take-over", || !bench.plc_has_control()).await;
                }
                bench.spoil(request, mishap, times);
                let outcome = job.await;
                assert!(outcome.verdict != Verdict::Ok || bench.plc_has_control(), "{outcome}");
                let is_saved = times == 1 && (request, mishap) != ("72", Mishap::LostRequest);
                assert!(!is_saved || outcome.verdict == Verdict::Ok, "{outcome}");
                eventually("the hand-back", || bench.plc_has_control() && !bench.is_marked()).await;
                let writes = bench.requests().iter().filter(|request| request.starts_with("72")).count();
                assert_eq!(writes, usize::from(outcome.verdict != Verdict::Offline), "{outcome}");
            });
        }
    }
}

#[test]
fn control_goes_back_when_a_pulled_cable_is_back() {
    for (cut, mend) in [("1 dead", "1 alive"), ("unplug", "plug")] {
        on_the_line(async |bench| {
            let job = bench.read_all();
            wait(500).await;
            bench.rig.obey(cut);
            expect(job.await, Verdict::Offline, "the PLC may still be locked out");
            bench.until_online(false).await;
            expect(bench.set("X.B0", 5).await, Verdict::Offline, "not carried out");
            wait(20_000).await;
            assert_eq!((bench.plc_has_control(), bench.quality("X.B0")), (false, Quality::Bad));
            bench.requests();
            bench.rig.obey(mend);
            bench.until("status/control", Value::Int(1)).await;
            wait(3000).await;
            assert_eq!((bench.requests(), bench.plc_has_control()), (vec!["71".into()], true));
        });
    }
}

#[test]
fn a_refused_hand_back_is_tried_until_it_works() {
    on_the_line(async |bench| {
        let job = bench.read_all();
        wait(500).await;
        bench.obey("move");
        expect(job.await, Verdict::Refused, "keeps trying");
        wait(5000).await;
        bench.obey("rest");
        wait(1100).await;
        assert!(bench.plc_has_control());
    });
}

#[test]
fn control_goes_back_at_a_shutdown_at_any_moment() {
    on_the_line(async |bench| {
        let mut interrupted = 0;
        for delay in (0..120).step_by(4) {
            let job = bench.set("X.INDEX00.HSPD", 4000);
            wait(delay).await;
            interrupted += u32::from(!bench.plc_has_control());
            bench.handle.close().await;
            assert!(bench.plc_has_control() && !bench.is_marked(), "after {delay} ms: {}", job.await);
            bench.start_again().await;
        }
        assert!(interrupted >= 5);
    });
}

#[test]
fn control_goes_back_at_the_next_start_after_a_kill_even_with_nothing_allowed() {
    on_the_line(async |bench| {
        let _job = bench.read_all();
        wait(500).await;
        bench.rig.crash().await;
        wait(10_000).await;
        assert!(!bench.plc_has_control() && bench.is_marked());
        bench.requests();
        bench.config.setup.allow.clear();
        bench.start_again().await;
        assert!(bench.plc_has_control());
        wait(5000).await;
        assert_eq!((bench.requests(), bench.is_marked()), (vec!["71".into()], false));
    });
}

#[test]
fn a_job_that_waited_too_long_is_dropped() {
    on_the_line(async |bench| {
        let (first, second) = (bench.read_all(), bench.set("X.B0", 5));
        expect(first.await, Verdict::Ok, "");
        expect(second.await, Verdict::Expired, "");
        assert!(!bench.requests().iter().any(|request| request.starts_with("73")));
    });
}
