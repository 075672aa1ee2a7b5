//! `check --user`, and what it saves.

use meetsync::sandbox::CompanySpec;
use serde_json::Value;

use crate::contract::description::capture;
use crate::harness::*;

fn one_user(kind: Kind, meetings: usize, history: usize, recordings: usize) -> Rig {
    let webex_users = usize::from(kind == Webex);
    let rig = Rig::new(Spec { days: 20, webex_users, ..solo(kind, meetings, history, recordings) });
    let mut config: toml::Table = rig.read("config.toml").parse().unwrap();
    let section = rig.sandbox.provider_config(kind) + "requests_per_second = 5000\n";
    config.extend(section.parse::<toml::Table>().unwrap());
    rig.write("config.toml", config.to_string());
    rig.import();
    rig
}

fn enrolled(kind: Kind) -> (Rig, String) {
    let rig = one_user(kind, 8, 12, 6);
    rig.world().options.page_cap = 5;
    let line = format!("check --user {}", rig.email(0));
    (rig, line)
}

fn calls(report: &Value) -> &[Value] {
    report["calls"].as_array().unwrap()
}

fn saved(rig: &Rig) -> String {
    rig.files("saved").into_iter().map(|(_, bytes)| String::from_utf8(bytes).unwrap()).collect()
}

#[test]
fn each_read_call_is_made_once_and_nothing_is_stored() {
    for kind in ALL {
        let (rig, line) = enrolled(kind);
        let tables = ["users", "scheduled_meetings", "meeting_history", "recordings", "sync_runs"];
        let stored = || tables.map(|table| rig.rows(&format!("SELECT * FROM {table}")));
        let before = stored();
        let mut report = Value::Null;
        let requests = rig.requests(|| report = rig.json(&line));
        for call in calls(&report) {
            // On some dates the meeting that is read was never scheduled, and so has no series.
            let has_reply = call["call"] != "reading a meeting's number" || call["status"] != 404;
            assert_eq!(
                (&call["result"], &call["compared"]),
                (&json!("fine"), &json!(has_reply)),
                "{call}"
            );
        }
        assert!(calls(&report).len() >= 8, "{report}");
        // The search for a meeting that was held may take a few tries.
        assert!(requests.len() <= calls(&report).len() + 3, "{requests:#?}");
        assert!(requests.iter().all(|request| request.method == "GET"));
        assert_eq!(stored(), before);
    }
}

#[test]
fn a_token_that_it_rotates_is_kept() {
    let (rig, line) = enrolled(Zoom);
    rig.age_tokens();
    rig.ok(&line);
    rig.age_tokens();
    rig.sync();
}

#[test]
fn a_refusal_has_its_cause_and_fix_and_the_other_calls_are_still_made() {
    let (rig, line) = enrolled(Zoom);
    let refusal = json!({"code": 4711, "message": "Invalid access token, does not contain scopes"});
    rig.fail_always(Fault::json(400, refusal), lists_schedule);
    let said = rig.exits(1, &line);
    for part in
        ["refused  listing scheduled", "HTTP 400", "/connect/zoom", "fine     reading a rec"]
    {
        assert_has(&said, part);
    }
    rig.mend();
    rig.world().revoke_grant(0);
    assert_has(&rig.exits(1, &line), "/connect/zoom");
}

#[test]
fn a_missing_field_another_type_and_an_unknown_value_are_each_named() {
    let (rig, line) = enrolled(Zoom);
    let user = json!({"id": rig.world().users[0].id, "type": 7, "pmi": "5550100", "new": 1});
    rig.fail_always(Fault::json(200, user), |request| request.path.ends_with("/users/me"));
    let said = rig.exits(3, &line);
    for part in
        ["email is missing", "pmi has another type: a string", "type has an unknown value: 7"]
    {
        assert_has(&said, part);
    }
    assert_eq!(said.matches("differs").count(), 1, "{said}");
}

#[test]
fn a_call_with_nothing_to_try_it_on_is_said_to_be_skipped() {
    for kind in ALL {
        let rig = one_user(kind, 0, 0, 0);
        assert_has(
            &rig.ok(&format!("check --user {}", rig.email(0))),
            "skipped  reading a recording",
        );
    }
}

#[test]
fn what_is_saved_holds_nothing_that_a_sync_would_store_of_anyone() {
    for kind in ALL {
        let (rig, line) = enrolled(kind);
        rig.ok(&format!("{line} --save saved"));
        let saved = saved(&rig);
        rig.ok("sync");
        let mut private = rig.rows(
            "SELECT * FROM (
                 SELECT email AS it FROM users UNION SELECT name FROM users
                 UNION SELECT source_id FROM users UNION SELECT email FROM invitees
                 UNION SELECT title FROM scheduled_meetings
                 UNION SELECT meeting_number FROM scheduled_meetings
                 UNION SELECT source_id FROM meeting_history UNION SELECT name FROM participants
                 UNION SELECT source_id FROM recordings UNION SELECT source_id FROM recording_files)
             WHERE it IS NOT NULL",
        );
        private.extend(rig.world().secrets());
        private.push(rig.sandbox.url());
        for value in private {
            assert!(!saved.contains(&value), "{value} was saved");
        }
        assert!(rig.files("saved").len() > 8);
    }
}

#[test]
fn a_field_that_we_have_never_seen_keeps_its_place_and_loses_its_value() {
    let (rig, line) = enrolled(Zoom);
    let user = json!({
        "id": "u1", "email": "ann@example.com", "type": 2,
        "badge": {"number": 4_417_123, "ann@example.com": ["Ann Lee"]},
    });
    rig.fail_always(Fault::json(200, user), |request| request.path.ends_with("/users/me"));
    rig.ok(&format!("{line} --save saved"));
    assert_eq!(
        rig.read("saved/01-reading-the-profile.json").parse::<Value>().unwrap(),
        json!({
            "id": "text-900001", "email": "900002@address.invalid", "type": 2,
            "badge": {"number": 900_003, "key-1": ["text-900004"]},
        })
    );
    assert_has(&rig.exits(2, &format!("{line} --save saved")), "not empty");
    assert_has(&rig.exits(2, "check --save other"), "--user");
}

#[test]
fn an_accounts_user_has_the_accounts_own_listings_tested_too() {
    let rig = Rig::new(Spec { zoom_users: 0, ..spec(Zoom) });
    rig.world().add_company(CompanySpec { users: 5, days: 30 });
    rig.write("config.toml", rig.read("config.toml") + &rig.sandbox.account_config());
    rig.ok("sync");
    let busiest = "SELECT email FROM users u
                   ORDER BY (SELECT count(*) FROM meeting_history WHERE user_id = u.id) DESC LIMIT 1";
    let line = format!("check --user {}", rig.value(busiest));
    let said = rig.ok(&line);
    for call in ["listing users", "reading the history report", "listing participants"] {
        assert_has(&said, &format!("fine     {call}"));
    }
    let refusal = json!({"code": 4711, "message": "Invalid access token, does not contain scopes"});
    rig.fail_always(Fault::json(400, refusal), |request| {
        request.path.ends_with("history_meetings")
    });
    let said = rig.ok(&line);
    for part in ["a sync goes on without it", "fine     reading a host's report"] {
        assert_has(&said, part);
    }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn replies_of_the_live_services_are_as_we_assume() {
    for (kind, file, path) in [
        (BlueJeans, "bluejeans/captured-user.json", r"/user/\d+$"),
        (BlueJeans, "bluejeans/captured-scheduled-meeting.json", r"/scheduled_meeting/\d+$"),
        (Zoom, "zoom/real/user.json", "/users/me$"),
        (Zoom, "zoom/real/meetings.json", "/me/meetings$"),
        (Zoom, "zoom/real/meeting.json", r"/meetings/\d+$"),
        (Zoom, "zoom/real/meeting-personal-room.json", r"/meetings/\d+$"),
        (Zoom, "zoom/real/past-meeting.json", "/past_meetings/[^/]+$"),
        (Zoom, "zoom/real/participants.json", "/participants$"),
        (Zoom, "zoom/real/participants-breakout-rooms.json", "/participants$"),
        (Zoom, "zoom/real/recordings.json", "/me/recordings$"),
        (Zoom, "zoom/real/recordings-unfinished.json", "/me/recordings$"),
        (Zoom, "zoom/real/recording-with-summaries.json", "/meetings/.+/recordings$"),
        (Webex, "webex/real/meeting-one-off.json", "/meetings/.+$"),
        (Webex, "webex/real/fixture-participants-devices.json", "/meetingParticipants$"),
        (Webex, "webex/real/fixture-participants-guest.json", "/meetingParticipants$"),
        (Webex, "webex/real/recordings-list.json", "/recordings$"),
        (Webex, "webex/real/recording.json", "/recordings/.+$"),
    ] {
        let (rig, line) = enrolled(kind);
        let reply = capture(file);
        let path = regex_lite::Regex::new(path).unwrap();
        let wanted = path.clone();
        rig.fail_always(Fault::json(200, reply), move |request| wanted.is_match(&request.path));
        let output = rig.command(&format!("{line} --json")).output().unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert!(rig.count_requests(|request| path.is_match(&request.path)) > 0, "{file}");
        for call in calls(&report) {
            assert_eq!(call["differences"], json!([]), "{file}");
        }
    }
}
