//! A silent or garbled drive's reason names the likely cause, from what the wire showed.

use std::time::Duration;

use drivegate_core::Conclusion;
use drivegate_line::PortName;
use drivegate_line::testkit::{Mishap, TestDevice, eventually, wait};
use drivegate_modbus::codec::Mode;
use drivegate_vpv::codec as vpv;

use crate::kit::{ALL, ASCII, RTU, SERIAL, SIKONETZ5, VPV};
use crate::site::{Site, on_each};

fn always(site: &Site, reply: Vec<u8>) {
    let reset = site.kit.protocol.reset_frame;
    site.script(1, move |bytes, _| if bytes == reset { vec![] } else { reply.clone() });
}

fn poll(site: &mut Site) -> TestDevice {
    let config = site.device(1);
    site.attach(config)
}

async fn reason(device: &TestDevice, words: &str) -> String {
    eventually(words, || device.seen().offline_reason.contains(words)).await;
    let reason = device.seen().offline_reason.clone();
    assert!(reason.contains("Likely cause: ") && reason.contains("Mend: "), "{reason}");
    reason
}

#[test]
fn silence_comes_with_the_drives_own_hints_and_an_echo_is_told_from_it() {
    on_each(&SERIAL, async |site| {
        let device = poll(site);
        let own = match site.kit.protocol.family {
            "modbus" => "ID switch + 1, so this one needs 0",
            "vpv" => "P701",
            "sikonetz5" => "PARAM bus",
            _ => "7 data bits",
        };
        assert!(reason(&device, "nothing at all comes back").await.contains(own));
        site.obey("echo on");
        assert!(reason(&device, "only the adapter's echo").await.contains(own));
    });
}

#[test]
fn the_uarts_counts_tell_framing_from_parity_errors() {
    on_each(&SERIAL, async |site| {
        always(site, vec![0, 0xF8, 0]);
        let device = poll(site);
        reason(&device, "bytes come that are no reply").await;
        for (errors, words) in
            [([1, 0, 0], "framing errors"), ([0, 1, 0], "parity errors"), ([0, 0, 1], "overruns")]
        {
            site.change_port(|port| port.new_errors = errors);
            reason(&device, words).await;
        }
    });
}

#[test]
fn another_protocol_and_another_address_are_named() {
    let from_7 = [7, 3, 2, 0, 0];
    for (kit, reply, words) in [
        (&RTU, b":0103020000FA\r\n".to_vec(), "protocol = \"modbus-ascii\""),
        (&ASCII, vec![1, 3, 2, 0, 0, 0xB8, 0x44], "protocol = \"modbus-rtu\""),
        (&RTU, Mode::Rtu.wrap(&from_7), "comes from address 7"),
        (&ASCII, Mode::Ascii.wrap(&from_7), "comes from address 7"),
        (&VPV, vpv::Reply::words(&[0]).encode(7), "comes from address 7"),
        (&SIKONETZ5, vec![0, 7, 0x6B, 0, 0, 0, 0, 0, 0, 0x6C], "comes from address 7"),
        (&RTU, vec![1, 3, 0, 0, 0, 3, 0, 0x81, 0x0B], "answers in Modbus TCP"),
        (&RTU, Mode::Rtu.wrap(&[1, 3, 1, 0]), "Huanyang"),
    ] {
        on_each(&[kit], async |site| {
            always(site, reply.clone());
            reason(&poll(site), words).await;
        });
    }
}

#[test]
fn a_second_master_is_named() {
    on_each(&[&RTU], async |site| {
        let device = poll(site);
        while !device.seen().offline_reason.contains("Likely cause: another master") {
            let now = site.now();
            assert!(now < Duration::from_secs(30));
            site.bus().interject(&Mode::Rtu.wrap(&[9, 3, 0, 0, 0, 1]), now);
            wait(333).await;
        }
    });
}

#[test]
fn a_device_server_that_speaks_telnet_is_named() {
    on_each(&SERIAL, async |site| {
        site.config.port = PortName::Tcp("server:23".into());
        // WILL BINARY and DO COM-PORT-OPTION, of RFC 856 and RFC 2217.
        site.change_port(|port| port.greeting = &[255, 251, 0, 255, 253, 44]);
        reason(&poll(site), "not in raw mode").await;
    });
}

fn vpv_that_waits_for_an_ack(site: &Site) {
    let (mut drive, mut waits) = (site.simulator(1), false);
    let hear = move |bytes: &[u8], now| {
        let (ending, request) =
            bytes.split_at(bytes.iter().position(|&byte| byte == vpv::ENQ).unwrap_or(bytes.len()));
        waits &= ending.is_empty();
        let reply = if waits { Vec::new() } else { drive.hear(request, now) };
        waits |= reply.first() == Some(&vpv::STX);
        reply
    };
    site.script(1, hear);
}

#[test]
fn a_vpv_that_waits_for_an_ack_is_named_and_the_mend_works() {
    on_each(&[&VPV], async |site| {
        vpv_that_waits_for_an_ack(site);
        let device = poll(site);
        reason(&device, "`ack_reads = true`").await;
        device.handle.close().await;

        let mut config = site.device(1);
        config.setup.options.0.insert("ack_reads", true);
        let device = site.attach(config);
        device.swept().await;
        let findings = device.handle.inspect().await.unwrap();
        assert!(
            findings
                .iter()
                .any(|each| each.seen.contains("with an ACK") && each.conclusion == Conclusion::Holds)
        );
    });
}

#[test]
fn a_drive_that_stays_online_through_many_losses_has_trouble_until_they_end() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        site.obey("fault lost-reply 2");
        wait(3000).await;
        assert_eq!(drive.seen().trouble, None);

        let mut count = 0;
        site.bus().sabotage(move |_| {
            count += 1;
            if count % 7 == 0 { Mishap::FlippedBit } else { Mishap::None }
        });
        eventually("trouble", || drive.seen().online && drive.seen().trouble.is_some()).await;
        site.bus().sabotage(|_| Mishap::None);
        eventually("its end", || drive.seen().trouble.is_none()).await;
    });
}

#[test]
fn an_inspection_only_reads_and_finds_no_fault_with_a_drive_that_follows_its_manual() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        let findings = drive.handle.inspect().await.unwrap();
        assert!(
            !findings.is_empty() && findings.iter().all(|each| each.conclusion != Conclusion::Fails),
            "{findings:#?}"
        );
        assert_eq!(drive.take_changes(), []);
        site.obey("1 dead");
        assert!(drive.handle.inspect().await.is_err());
    });
}
