//! An event is on disk before it is answered, and costs little however often it comes.

use std::time::Duration;

use crate::harness::*;

fn synced_trio() -> Rig {
    let rig = Rig::company(3, 10);
    rig.sync_company();
    rig
}

#[test]
fn an_answered_event_survives_sigkill_while_zoom_hangs_and_keeps_only_ids() {
    let rig = synced_trio();
    let daemon = rig.daemon();
    rig.fail_always(Fault::DelayReply(Duration::from_secs(60)), |_| true);
    let mut world = rig.world();
    let past = world.add_past(1, hours_ago(1));
    world.users[1].history[past].title = "A topic to keep out of the inbox".into();
    let index = world.add_recording(1, past);
    let events =
        [world.ended_event(1, past), world.recording_event("recording.completed", 1, index)];
    let passcode = world.users[1].recordings[index].passcode.clone();
    drop(world);
    events.iter().for_each(|event| rig.deliver(&daemon, event));

    let (_, metrics) = Browser::new().get(&format!("{}/metrics", daemon.url));
    assert_has(&metrics, "meetsync_webhook_inbox{provider=\"zoom\"} 2");
    assert_has(&metrics, "meetsync_webhook_last_event_timestamp_seconds{provider=\"zoom\"}");
    drop(daemon);
    assert_has(&rig.ok("status"), "2 in the inbox");
    assert!(rig.json("status")["webhooks"][0]["last_event_at"].is_string());
    assert!(rig.files_with(&passcode).is_empty() && rig.files_with("A topic to keep").is_empty());

    rig.mend();
    let _daemon = rig.daemon();
    rig.wait_until_company_mirrored();
}

#[test]
fn an_event_is_answered_while_both_databases_are_locked() {
    let rig = synced_trio();
    let daemon = rig.daemon();
    let locks = ["meetings.db", "private/tokens.db"].map(|file| rig.writer(file));
    locks.iter().for_each(|db| db.execute_batch("BEGIN IMMEDIATE").unwrap());
    let event = rig.world().end_a_meeting().unwrap();
    rig.deliver(&daemon, &event);
    drop(locks);
    rig.wait_until_company_mirrored();
}

#[test]
fn two_hundred_copies_of_an_event_cost_at_most_twenty_requests() {
    let rig = synced_trio();
    let daemon = rig.daemon();
    let before = rig.counts().calls();
    let mut event = rig.world().end_a_meeting().unwrap();
    for copy in 0..200 {
        event.body["event_ts"] = copy.into();
        rig.deliver(&daemon, &event);
        std::thread::sleep(millis(10));
    }
    rig.wait_until_company_mirrored();
    let cost = rig.counts().calls() - before;
    assert!(cost <= 20, "{cost} requests");
}

#[test]
fn an_event_that_comes_before_its_data_is_tried_again() {
    let rig = synced_trio();
    let daemon = rig.daemon();
    let mut world = rig.world();
    let past = world.add_past(1, hours_ago(1));
    let index = world.add_recording(1, past);
    let events =
        [world.ended_event(1, past), world.recording_event("recording.completed", 1, index)];
    let late = (world.users[1].history.remove(past), world.users[1].recordings.remove(index));
    drop(world);
    let not_found = || rig.count_requests(|request| request.status == 404);
    let before = not_found();
    events.iter().for_each(|event| rig.deliver(&daemon, event));
    wait_until("both were asked for", || not_found() >= before + 2);
    rig.assert_company_mirrored();

    rig.world().users[1].history.push(late.0);
    rig.world().users[1].recordings.push(late.1);
    rig.wait_until_company_mirrored();
}

#[test]
fn participants_that_come_after_their_meeting_are_waited_for() {
    let rig = synced_trio();
    let daemon = rig.daemon();
    let not_ready = Fault::json(404, json!({"code": 3001, "message": "Meeting does not exist."}));
    rig.fail(1, not_ready, |request| request.path.ends_with("/participants"));
    let event = rig.world().end_a_meeting().unwrap();
    rig.deliver(&daemon, &event);
    rig.wait_until_company_mirrored();
}

#[test]
fn schedules_are_listed_daily_only_while_events_arrive_and_polling_goes_on() {
    let rig = synced_trio();
    rig.schedule_every_second();
    let daemon = rig.daemon();
    let event = rig.world().end_a_meeting().unwrap();
    rig.deliver(&daemon, &event);
    daemon.wait_for_more("pass_finished", 2);
    let listed = rig.count_requests(lists_members_schedule);

    // This one's event is lost.
    rig.world().add_past(1, hours_ago(2));
    rig.wait_until_company_mirrored();
    daemon.wait_for_more("pass_finished", 2);
    assert_eq!(rig.count_requests(lists_members_schedule), listed);

    // The time of this file is that of the last event.
    let last = std::fs::File::open(rig.path("data/private/inbox/zoom.last")).unwrap();
    last.set_modified(hours_ago(1).into()).unwrap();
    rig.world().add_meeting(1, days_ago(-2));
    rig.wait_until_company_mirrored();
}

#[test]
fn a_full_inbox_asks_zoom_to_send_the_event_again() {
    let rig = synced_trio();
    let daemon = rig.daemon();
    rig.fail_always(Fault::DelayReply(Duration::from_secs(60)), |_| true);
    let mut event = rig.world().batch_trashed_event(1, &[]);
    let secret = rig.world().company.webhook_secret.clone();
    let mut status_of_batch = |batch: usize| {
        let uuids = (0..500).map(|nth| format!("made-up-{batch}-{nth}"));
        event.body["payload"]["object"]["meeting_uuids"] = uuids.collect();
        event.signed(&secret).send(&daemon.webhook_url()).unwrap().status
    };
    assert!((0..20).all(|batch| status_of_batch(batch) < 300));
    assert_eq!(status_of_batch(20), 503);
    assert!(status_of_batch(0) < 300, "copies take no room");
    assert_eq!(rig.json("status")["webhooks"][0]["waiting"], 10_000);
}
