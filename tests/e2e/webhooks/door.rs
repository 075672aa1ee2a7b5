//! What `POST /webhooks/zoom` lets in.

use chrono::Utc;
use meetsync::sandbox::{Delivery, Event};
use rustix::process::Signal;

use crate::contract::description::{SIGNED_SAMPLES, read};
use crate::harness::*;

fn answer_to_challenge(daemon: &Daemon, delivery: &Delivery) -> serde_json::Value {
    let answer = delivery.send(&daemon.webhook_url()).unwrap();
    assert_eq!(answer.status, 200, "{answer:?}");
    serde_json::from_str(&answer.body).unwrap()
}

#[test]
fn the_challenge_is_answered_with_the_secret_of_whichever_app_signed_it() {
    let rig = Rig::company(1, 1);
    rig.add_user_app();
    let daemon = rig.daemon();
    let world = rig.world();
    let secrets = [&world.company.webhook_secret, &world.company.user_app_webhook_secret];
    let secrets = secrets.map(String::clone);
    drop(world);
    for secret in secrets {
        let answer = answer_to_challenge(&daemon, &Event::url_validation("plain").signed(&secret));
        let signed = Delivery::digest(&secret, b"plain");
        assert_eq!(answer, json!({"plainToken": "plain", "encryptedToken": signed}));
    }
}

#[test]
fn what_is_unsigned_missigned_old_or_oversized_gets_a_4xx_and_costs_no_request() {
    let rig = Rig::company(3, 10);
    rig.sync_company();
    let daemon = rig.daemon();
    let (secret, now) = (rig.world().company.webhook_secret.clone(), Utc::now().timestamp());
    let ended = rig.world().end_a_meeting().unwrap();
    let (before, stored) = (rig.counts(), rig.count("meeting_history"));

    for event in [&ended, &Event::url_validation("plain")] {
        let good = event.signed(&secret);
        let padded = |spaces| [&good.body[..], &vec![b' '; spaces]].concat();
        let refused = [
            Delivery { signature: None, ..good.clone() },
            Delivery { timestamp: None, ..good.clone() },
            Delivery { signature: Some("v0=".into()), ..good.clone() },
            Delivery { timestamp: Some((now - 60).to_string()), ..good.clone() },
            Delivery { body: padded(1), ..good.clone() },
            event.signed("another secret"),
            event.signed(""),
            Delivery::sign(good.body.clone(), &secret, now - 2 * 3600 - 60),
            Delivery::sign(good.body.clone(), &secret, now + 24 * 3600),
            Delivery::sign(good.body.clone(), &secret, i64::MIN),
            Delivery::sign(padded(3 << 20), &secret, now),
            Delivery::sign(b"not JSON".to_vec(), &secret, now),
        ];
        for (case, delivery) in refused.iter().enumerate() {
            let answer = delivery.send(&daemon.webhook_url()).unwrap();
            assert!((400..500).contains(&answer.status), "case {case}: {answer:?}");
            assert!(!answer.body.contains("encryptedToken"));
        }
    }
    daemon.stop(Signal::TERM);
    assert_eq!((rig.counts(), rig.count("meeting_history")), (before, stored));
}

#[test]
fn a_last_retry_is_taken_though_it_was_not_signed_afresh() {
    let rig = Rig::company(3, 10);
    let daemon = rig.settled_daemon();
    rig.wait_until_company_mirrored();
    let event = rig.world().end_a_meeting().unwrap();
    // The spaces would be lost by a receiver that parsed the body before checking it.
    let body = serde_json::to_vec_pretty(&event.body).unwrap();
    let signed_at = Utc::now().timestamp() - 115 * 60;
    let delivery = Delivery::sign(body, &rig.world().company.webhook_secret, signed_at);
    assert!(delivery.send(&daemon.webhook_url()).unwrap().status < 300);
    rig.wait_until_company_mirrored();
}

#[test]
fn the_route_is_off_until_a_reload_brings_a_secret() {
    let rig = Rig::company(1, 1);
    rig.set_account("webhook_secret", "");
    let daemon = rig.daemon();
    let status = |secret| {
        Event::url_validation("plain").signed(secret).send(&daemon.webhook_url()).unwrap().status
    };
    assert_eq!([status(""), status("new")], [404, 404]);
    rig.set_account("webhook_secret", "new");
    daemon.signal(Signal::HUP);
    daemon.wait_for("reloaded", 1);
    assert_eq!(status("new"), 200);
}

/// Their own signatures are years old, which is all that is wrong with them.
#[test]
#[ignore = "needs the vendors' documents"]
fn the_two_real_samples_are_taken_byte_for_byte() {
    let rig = Rig::company(1, 1);
    rig.set_account("webhook_secret", "example");
    let daemon = rig.daemon();
    let [challenge, started] = SIGNED_SAMPLES.map(|(name, timestamp, signature)| {
        let original = Delivery::sign(read(name).into_bytes(), "example", timestamp);
        assert_eq!(original.signature.as_deref(), Some(signature));
        assert_eq!(original.send(&daemon.webhook_url()).unwrap().status, 401);
        Delivery::sign(original.body, "example", Utc::now().timestamp())
    });
    assert_eq!(
        answer_to_challenge(&daemon, &challenge)["encryptedToken"],
        "e5773fe4b33195048a93ba5ff5349a9e0c368c27aa0630c49d0f140b66cbb4c9"
    );
    assert!(started.send(&daemon.webhook_url()).unwrap().status < 300);
}
