//! What each event leads to. It says what to fetch, and nothing in it is believed.

use meetsync::sandbox::{Event, Recurrence, Repeat, Status};

use crate::harness::*;

/// A synced company with its daemon, and a host who has scheduled, held and recorded.
fn listening() -> (Rig, Daemon, usize) {
    let rig = Rig::synced_company();
    let (daemon, host) = (rig.daemon(), rig.busy_host());
    (rig, daemon, host)
}

/// Changes the world, sends the event that comes of it, and waits for the tables to follow.
#[track_caller]
fn happens(rig: &Rig, daemon: &Daemon, change: impl FnOnce(&mut World) -> Event) {
    let event = change(&mut rig.world());
    rig.deliver(daemon, &event);
    rig.wait_until_company_mirrored();
}

/// Sends an event, and waits until Zoom was asked and a later event has been dealt with too.
#[track_caller]
fn is_checked(rig: &Rig, daemon: &Daemon, event: &Event) {
    let before = rig.counts().calls();
    rig.deliver(daemon, event);
    wait_until("Zoom is asked", || rig.counts().calls() > before);
    happens(rig, daemon, |world| world.end_a_meeting().unwrap());
}

#[test]
fn an_ended_meeting_or_webinar_is_stored_as_zoom_has_it_before_the_report_does() {
    let (rig, daemon, host) = listening();
    rig.switch(|options| options.report_lag = std::time::Duration::from_hours(4));
    happens(&rig, &daemon, |world| {
        let mut event = world.end_a_meeting().unwrap();
        event.body["payload"]["object"]["topic"] = "Not what Zoom has".into();
        event.body["payload"]["object"]["start_time"] = "2020-01-01T00:00:00Z".into();
        event
    });

    let mut world = rig.world();
    let planned = world.add_meeting(host, hours_ago(1));
    let past = world.add_past(host, hours_ago(1));
    let number = world.users[host].meetings[planned].number.clone();
    world.users[host].history[past].number = number.clone();
    world.users[host].meetings[planned].invitees.clear();
    world.company.webinars.insert(number);
    world.company.member(host).has_webinar_add_on = true;
    let (event, held) = (world.ended_event(host, past), world.users[host].history[past].clone());
    drop(world);
    rig.deliver(&daemon, &event);
    let attendees = format!(
        "participants JOIN meeting_history h ON h.id = meeting_id
         WHERE h.source_id = '{}' AND h.kind = 'webinar' AND h.started_at IS NOT NULL",
        held.id
    );
    wait_until("the webinar is stored", || rig.count(&attendees) == held.participants.len());

    rig.switch(|options| options.report_lag = std::time::Duration::ZERO);
    rig.ok("sync");
    let ended = format!("SELECT ended_at FROM meeting_history WHERE source_id = '{}'", held.id);
    assert_eq!(rig.value(&ended), stamp(held.end));
    rig.assert_company_mirrored();
}

#[test]
fn a_meeting_is_created_updated_and_deleted() {
    let (rig, daemon, host) = listening();
    let index = rig.world().add_meeting(host, days_ago(-3));
    let series = Recurrence { count: Some(4), ..Recurrence::new(Repeat::Daily) };
    rig.world().users[host].meetings[index].recurrence = Some(series);
    happens(&rig, &daemon, |world| world.meeting_event("meeting.created", host, index));
    happens(&rig, &daemon, |world| {
        // No listing shows this, and the event has only the id.
        world.users[host].meetings[index].invitees = vec!["new.person@example.com".into()];
        world.meeting_event("meeting.updated", host, index)
    });
    happens(&rig, &daemon, |world| {
        let meeting = &mut world.users[host].meetings[index];
        let second = meeting.occurrences().nth(1).unwrap().planned;
        meeting.recurrence.as_mut().unwrap().deleted.push(second);
        let mut event = world.meeting_event("meeting.deleted", host, index);
        event.body["payload"]["operation"] = "single".into();
        event
    });
    happens(&rig, &daemon, |world| {
        world.users[host].meetings[index].cancelled = true;
        world.meeting_event("meeting.deleted", host, index)
    });
    assert_eq!(rig.count("scheduled_meetings WHERE deleted_at IS NOT NULL"), 1);
}

#[test]
fn an_update_that_overtakes_the_creation_finds_the_host() {
    let (rig, daemon, host) = listening();
    happens(&rig, &daemon, |world| {
        let index = world.add_meeting(host, days_ago(-3));
        let mut event = world.meeting_event("meeting.updated", host, index);
        event.body["payload"]["operator_id"] = world.users[0].id.as_str().into();
        event
    });
}

#[test]
fn a_recording_is_completed_transcribed_and_trashed_a_file_at_a_time() {
    let (rig, daemon, host) = listening();
    happens(&rig, &daemon, |world| {
        let past = world.add_past(host, hours_ago(1));
        world.ended_event(host, past)
    });
    let past = rig.world().users[host].history.len() - 1;
    let index = rig.world().add_recording(host, past);
    happens(&rig, &daemon, |world| world.recording_event("recording.completed", host, index));
    happens(&rig, &daemon, |world| {
        world.add_file(host, index);
        world.recording_event("recording.transcript_completed", host, index)
    });
    happens(&rig, &daemon, |world| {
        let event = world.recording_event("recording.trashed", host, index);
        world.users[host].recordings[index].files.pop();
        event
    });
    let passcode = rig.world().users[host].recordings[index].passcode.clone();
    assert!(rig.files_with(&passcode).is_empty() && !daemon.log().contains(&passcode));
}

#[test]
fn a_true_deletion_takes_effect_however_old_and_a_false_one_does_not() {
    let rig = Rig::company(3, 10);
    let mut world = rig.world();
    for days in 100..106 {
        let past = world.add_past(1, days_ago(days));
        world.add_recording(1, past);
    }
    world.users[1].recordings.reverse();
    drop(world);
    rig.sync_company();
    let daemon = rig.daemon();
    let untrue = rig.world().recording_event("recording.deleted", 1, 0);
    is_checked(&rig, &daemon, &untrue);

    type Removal = (usize, fn(&World) -> Event);
    let removals: [Removal; 4] = [
        (1, |world| world.recording_event("recording.deleted", 1, 0)),
        (1, |world| world.recording_event("recording.trashed", 1, 0)),
        (2, |world| world.batch_trashed_event(1, &[0, 1, 2])),
        (2, |world| world.batch_deleted_event(1, &[0, 1])),
    ];
    for (gone, event) in removals {
        happens(&rig, &daemon, |world| {
            let event = event(world);
            world.users[1].recordings.drain(..gone);
            event
        });
    }
    assert_eq!(rig.count("recordings WHERE deleted_at IS NOT NULL"), 6);
}

#[test]
fn an_unknown_uuid_or_a_false_cancellation_changes_no_row() {
    let (rig, daemon, host) = listening();
    let world = rig.world();
    let live = world.users[host].meetings.iter().position(|it| it.exists_on_zoom()).unwrap();
    let cancelled = world.meeting_event("meeting.deleted", host, live);
    let mut unknown =
        [world.ended_event(host, 0), world.recording_event("recording.completed", host, 0)];
    drop(world);
    for event in &mut unknown {
        event.body["payload"]["object"]["uuid"] = "/../NoSuchMeeting==".into();
        is_checked(&rig, &daemon, event);
    }
    is_checked(&rig, &daemon, &cancelled);
    assert_eq!(
        rig.count("recordings WHERE deleted_at IS NOT NULL") + rig.count("sync_failures"),
        0
    );
}

#[test]
fn an_event_that_names_the_wrong_host_stores_the_meeting_under_the_right_one() {
    let (rig, daemon, host) = listening();
    happens(&rig, &daemon, |world| {
        let past = world.add_past(host, hours_ago(1));
        let mut event = world.ended_event(host, past);
        event.body["payload"]["object"]["host_id"] = world.users[host + 1].id.as_str().into();
        event
    });
}

#[test]
fn users_are_created_and_deactivated() {
    let (rig, daemon, host) = listening();
    happens(&rig, &daemon, |world| {
        let user = world.add_member(hours_ago(0));
        world.user_event("user.created", user)
    });
    rig.world().company.member(host).status = Status::Deactivated;
    let event = rig.world().user_event("user.deactivated", host);
    rig.deliver(&daemon, &event);
    wait_until("they are deactivated", || rig.count("users WHERE deactivated_at IS NOT NULL") == 2);
    rig.assert_company_mirrored();
}

#[test]
fn an_event_brings_in_nothing_of_someone_excluded_or_paused() {
    let rig = Rig::company(3, 10);
    rig.set_account("exclude", vec![rig.email(0)]);
    rig.ok("sync");
    rig.ok(&format!("users pause {}", rig.email(1)));
    let (daemon, before) = (rig.daemon(), rig.count("meeting_history"));
    for host in 0..3 {
        let past = rig.world().add_past(host, hours_ago(1));
        let event = rig.world().ended_event(host, past);
        rig.deliver(&daemon, &event);
    }
    wait_until("the third is stored", || rig.count("meeting_history") > before);
    daemon.stop(rustix::process::Signal::TERM);
    assert_eq!((rig.count("meeting_history"), rig.count("users")), (before + 1, 2));
    assert!(rig.files_with(&rig.email(0)).is_empty());
}

#[test]
fn other_events_are_ignored_with_a_2xx() {
    let (rig, daemon, host) = listening();
    let before = rig.counts();
    for name in ["meeting.started", "meeting.participant_joined", "phone.callee_ringing"] {
        let mut event = rig.world().ended_event(host, 0);
        event.body["event"] = name.into();
        rig.deliver(&daemon, &event);
    }
    rig.deliver(&daemon, &Event { body: json!({"event": "something.new"}) });
    daemon.stop(rustix::process::Signal::TERM);
    assert_eq!(rig.counts(), before);
}

/// Two users with their own grants and no account app, and a way to send that app's events.
fn consented(purges: bool) -> (Rig, Daemon) {
    let rig = Rig::synced(spec(Zoom));
    rig.world().company.webhook_secret = "user-app-secret".into();
    rig.set("zoom.webhook_secret", "user-app-secret");
    rig.set("zoom.purge_on_removal", purges);
    let daemon = rig.daemon();
    (rig, daemon)
}

#[test]
fn the_user_managed_apps_events_are_fetched_with_the_hosts_own_grant() {
    let (rig, daemon) = consented(false);
    let mut world = rig.world();
    let past = world.add_past(1, hours_ago(1));
    world.users[1].history[past].number = "85000000001".into();
    world.users[0].meetings[0].title = "Renamed".into();
    let events = [world.ended_event(1, past), world.meeting_event("meeting.updated", 0, 0)];
    drop(world);
    events.iter().for_each(|event| rig.deliver(&daemon, event));
    rig.wait_until_mirrored();
}

#[test]
fn removing_the_app_ends_that_grant_and_purges_as_the_setting_says() {
    for purges in [false, true] {
        let (rig, daemon) = consented(purges);
        rig.switch(|options| options.deauthorized_time_in_payload = purges);
        rig.world().revoke_grant(0);
        let event = rig.world().deauthorized_event(0);
        rig.deliver(&daemon, &event);
        let states: &[&str] = if purges { &["active"] } else { &["removed", "active"] };
        wait_until("the grant is ended", || rig.states() == states);
        assert_eq!(rig.count("meeting_history"), if purges { 12 } else { 24 });
    }
}
