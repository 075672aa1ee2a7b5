//! What is particular to Zoom. The other modules run their tests on both providers.

use crate::harness::*;

#[test]
fn uuids_with_slashes_are_encoded_twice_and_others_once() {
    let rig = Rig::imported(solo(Zoom, 0, 3, 0));
    for (index, uuid) in ["/abc+def==", "ab//cd==", "a+b=="].into_iter().enumerate() {
        rig.world().users[0].history[index].id = uuid.into();
        rig.world().add_recording(0, index);
    }
    rig.sync();
    for path in ["%252Fabc%252Bdef%253D%253D", "ab%252F%252Fcd%253D%253D", "a%2Bb%3D%3D"] {
        assert_eq!(
            rig.count_requests(|request| request.path == format!("/v2/past_meetings/{path}")),
            1
        );
    }
}

#[test]
fn history_is_the_union_of_schedule_room_and_recordings() {
    let rig = Rig::synced(solo(Zoom, 1, 0, 0));
    {
        let mut world = rig.world();
        let scheduled = world.users[0].meetings[0].number.clone();
        world.users[0].meetings[0].cancelled = true;
        world.add_past(0, hours_ago(2));
        for number in [scheduled, "5550001111".into()] {
            let past = world.add_past(0, hours_ago(3));
            world.users[0].history[past].number = number;
        }
        world.add_recording(0, 2);
    }
    rig.sync();
}

#[test]
fn a_window_that_is_cut_in_silence_is_asked_for_again() {
    let rig = Rig::imported(solo(Zoom, 0, 10, 10));
    rig.sandbox.intercept(|request, world| {
        let (from, to) = (request.param("from")?, request.param("to")?);
        let last_day_is_empty = world.users[0]
            .recordings
            .iter()
            .all(|recording| !stamp(recording.start).starts_with(&to));
        let long =
            (at(&format!("{to}T00:00:00Z")) - at(&format!("{from}T00:00:00Z"))).num_days() > 25;
        (long && last_day_is_empty)
            .then(|| Fault::json(200, json!({"from": to, "to": to, "meetings": []})))
    });
    rig.sync();
}

#[test]
fn what_zoom_no_longer_serves_is_noted_and_not_asked_for_again() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let old = rig.world().add_past(0, days_ago(900));
    rig.world().add_recording(0, old);
    rig.world().add_past(0, hours_ago(365 * 24 + 5));
    rig.import();
    rig.ok("sync");
    assert_eq!(
        (
            rig.count("recordings"),
            rig.count("meeting_history"),
            rig.count("sync_failures WHERE permanent")
        ),
        (1, 0, 2)
    );
    assert_eq!(rig.json("status")["unavailable_items"], 2);
    assert!(rig.requests(|| rig.ok("sync")).iter().all(|request| request.status == 200));
}

#[test]
fn a_quiet_pass_costs_at_most_12_requests_and_fetches_nothing_old() {
    let rig = Rig::imported(solo(Zoom, 2, 20, 5));
    for hours in 1..8 {
        let past = rig.world().add_past(0, hours_ago(hours));
        rig.world().add_recording(0, past);
    }
    rig.sync();
    assert!(rig.requests(|| rig.sync()).len() <= 12);
    rig.set("sync.lookback", "1m");
    let participants = |requests: Vec<Request>| {
        requests.iter().filter(|request| request.path.ends_with("/participants")).count()
    };
    assert_eq!(participants(rig.requests(|| rig.sync())), 0);
    assert_eq!(participants(rig.requests(|| rig.sync_full())), 27);
}

#[test]
fn a_late_transcript_is_added_and_links_say_that_they_need_a_token() {
    let rig = Rig::imported(solo(Zoom, 0, 0, 0));
    let past = rig.world().add_past(0, days_ago(9));
    rig.world().add_recording(0, past);
    rig.sync();
    rig.world().add_file(0, 0);
    rig.sync();
    assert_eq!(
        rig.value(
            "SELECT link_needs_token, link_valid, browser_url LIKE 'http%' FROM recording_links"
        ),
        "1|1|1"
    );
}

#[test]
fn a_free_plan_or_a_missing_scope_turns_off_only_its_streams_and_is_remembered() {
    let rig = Rig::new(spec(Zoom));
    rig.world().users[0].free_plan = true;
    rig.world().users[1].withheld_scopes = vec!["cloud_recording:read:list_user_recordings".into()];
    rig.import();
    rig.ok("sync");
    let off = rig.rows(
        "SELECT stream FROM freshness WHERE last_outcome = 'off' ORDER BY host_email, stream",
    );
    assert_eq!(off, ["meeting_history", "recordings", "recordings"]);
    assert_eq!((rig.count("scheduled_meetings"), rig.count("meeting_history")), (8, 12));
    assert_eq!(rig.problems(), ["stream_off"]);
    assert!(rig.requests(|| rig.ok("sync")).iter().all(|request| request.status != 400));

    rig.world().users[0].free_plan = false;
    let daemon = rig.daemon();
    assert_has(&Browser::connect(&daemon, Zoom, &rig.email(1)).1, "list_user_recordings");
    rig.world().users[1].withheld_scopes.clear();
    Browser::connect(&daemon, Zoom, &rig.email(1));
    wait_until("the new scope is used", || rig.count("recordings") == 3);
    rig.sync_full();
}

#[test]
fn a_refusal_of_the_old_grant_does_not_outlast_a_consent_given_meanwhile() {
    let rig = Rig::new(solo(Zoom, 0, 3, 3));
    rig.world().users[0].withheld_scopes = vec!["cloud_recording:read:list_user_recordings".into()];
    rig.import();
    let lists_recordings = |request: &Request| request.path.ends_with("/me/recordings");
    rig.fail(1, Fault::DelayReply(millis(2000)), lists_recordings);
    let daemon = rig.daemon();
    wait_until("the refusal is on its way", || rig.count_requests(lists_recordings) == 1);
    rig.world().users[0].withheld_scopes.clear();
    Browser::connect(&daemon, Zoom, &rig.email(0));
    rig.wait_until_mirrored();
}

#[test]
fn a_recording_whose_extra_files_cannot_be_read_keeps_those_that_are_listed() {
    let rig = Rig::imported(solo(Zoom, 0, 1, 1));
    rig.world().users[0].recordings[0].extra.insert("recording_count".into(), json!(9));
    rig.fail_always(Fault::status(400), |request| request.path.starts_with("/v2/meetings/"));
    rig.exits(3, "sync");
    rig.assert_mirrored();
    rig.mend();
    rig.sync();
}

#[test]
fn an_error_in_xml_or_with_status_200_is_understood() {
    let xml =
        "<?xml version=\"1.0\"?><error><code>4711</code><message>No such scope</message></error>";
    let faults = [
        Fault::Reply { status: 400, headers: Vec::new(), body: xml.into() },
        Fault::json(200, json!({"code": 4711, "message": "No such scope"})),
    ];
    for fault in faults {
        let rig = Rig::imported(solo(Zoom, 1, 0, 0));
        rig.fail_always(fault, lists_schedule);
        rig.ok("sync");
        assert_eq!(rig.problems(), ["stream_off"]);
    }
}

#[test]
fn a_daily_limit_parks_one_account_until_it_resets() {
    let limit = Fault::json(
        429,
        json!({"code": 429, "message": "You have reached the maximum daily rate limit for this API."}),
    );
    let midnight = stamp(days_ago(-1))[..10].to_owned() + "T00:00";
    let later = stamp(hours_ago(-3));
    for (fault, until) in [
        (limit.clone(), midnight),
        (limit.header("retry-after", later.clone()), later[..13].into()),
    ] {
        let rig = Rig::new(spec(Zoom));
        rig.world().users[0].account = "busy".into();
        rig.import();
        rig.fail_always(fault, |request| request.user == Some(0) && request.is_api());
        rig.exits(3, "sync");
        assert_eq!(
            (rig.count("meeting_history"), rig.problems()),
            (12, vec!["rate_limited".into()])
        );
        assert!(rig.value("SELECT max(retry_at) FROM sync_state") >= until);
        rig.schedule_every_second();
        let requests = rig.requests(|| rig.daemon().wait_for("pass_finished", 2));
        assert!(requests.iter().all(|request| request.user == Some(1)));
        rig.mend();
        rig.sync();
    }
}

#[test]
fn with_the_setting_on_a_removed_grant_takes_its_data_along() {
    let rig = Rig::synced(Spec::default());
    for user in [0, 2] {
        rig.ok(&format!("users remove {}", rig.email(user)));
    }
    rig.set("zoom.purge_on_removal", true);
    rig.world().revoke_grant(3);
    rig.exits(3, "sync");
    assert_eq!(rig.states(), ["removed", "active", "needs_consent"]);
    assert_has(&rig.ok("status"), "when their data is erased");
    rig.set("zoom.purge_grace", "0s");
    rig.ok("sync");
    assert_eq!((rig.count("users"), rig.count("meeting_history")), (2, 24));
}

#[test]
fn commands_work_for_a_zoom_user_or_say_that_they_are_for_bluejeans() {
    let rig = Rig::synced(solo(Zoom, 2, 3, 0));
    let user = format!("--user {}", rig.email(0));
    for (line, count) in [("meetings list", 2), ("meetings history", 3)] {
        assert_eq!(rig.json(&format!("{line} {user}")).as_array().unwrap().len(), count);
    }
    let create = "meetings create --title T --start 2030-01-01T09:00:00Z";
    for line in [
        create,
        "meetings update 1 --title T",
        "meetings cancel 1",
        "meetings invitation 1",
        "meetings dial-in 1",
        "room show",
        "enterprise show",
    ] {
        assert_has(&rig.exits(2, &format!("{line} {user}")), "only BlueJeans");
    }
}
