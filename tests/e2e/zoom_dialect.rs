//! What Zoom really sends, where that differs from what one would expect.

use crate::harness::*;

fn asks_for_participants(request: &Request) -> bool {
    request.path.ends_with("/participants")
}

fn refused(requests: Vec<Request>) -> usize {
    requests.iter().filter(|request| request.status != 200).count()
}

fn not_ready() -> Fault {
    Fault::json(404, json!({"code": 3001, "message": "Meeting does not exist: 1."}))
}

#[test]
fn a_grant_with_classic_scopes_is_imported_and_synced() {
    for scope in ["meeting:read:admin", "user:read meeting:read meeting_token:read:local_recording"]
    {
        let rig = Rig::new(solo(Zoom, 0, 0, 0));
        rig.write_tokens();
        let reply = json!({"access_token": "a1", "refresh_token": "r1", "expires_in": 3600, "scope": scope});
        rig.sandbox.intercept(move |request, _| {
            Some(Fault::json(
                200,
                match request.path.as_str() {
                    "/oauth/token" => reply.clone(),
                    "/v2/users/me" => json!({"id": "u1", "email": "ada@example.com", "type": 2}),
                    _ => json!({"total_records": 0}),
                },
            ))
        });
        assert!(!rig.ok("users import tokens.csv").contains("lacks"));
        rig.ok("sync");
        assert_eq!((rig.states(), rig.problems()), (vec!["active".into()], vec![]));
    }
}

#[test]
fn a_recorded_webinar_or_an_upload_is_stored_and_not_asked_for_again() {
    for kind in [json!(5), json!("9"), json!(99), json!(null)] {
        let rig = Rig::imported(solo(Zoom, 0, 0, 0));
        let past = rig.world().add_past(0, hours_ago(3));
        rig.world().add_recording(0, past);
        rig.world().users[0].history[past].number = "5550009999".into();
        rig.world().users[0].recordings[0].extra.insert("type".into(), kind);
        let details = |request: &Request| {
            request.path.starts_with("/v2/past_meetings/") && !request.path.ends_with("/instances")
        };
        rig.fail_always(Fault::json(400, json!({"code": 300, "message": "Impossible."})), details);
        rig.ok("sync");
        assert!(!rig.requests(|| rig.ok("sync")).iter().any(details));
        assert_eq!((rig.count("recordings"), rig.problems()), (1, vec![]));
    }
}

#[test]
fn a_free_plans_refusal_in_any_language_costs_two_calls_once() {
    let rig = Rig::new(solo(Zoom, 2, 30, 2));
    rig.world().users[0].free_plan = true;
    rig.import();
    rig.fail_always(
        Fault::json(400, json!({"code": 200, "message": "Réservé aux comptes payants."})),
        |request| {
            request.path.ends_with("/recordings")
                || (request.path.starts_with("/v2/past_meetings/")
                    && !request.path.ends_with("/instances"))
        },
    );
    assert_eq!(
        refused(rig.requests(|| rig.ok("sync"))),
        2 + rig.count_requests(|request| request.status == 404)
    );
    assert_eq!(refused(rig.requests(|| rig.ok("sync"))), 0);
    assert_eq!(rig.problems(), ["stream_off"]);
}

#[test]
fn a_refusal_with_status_200_is_asked_once_a_pass_and_remembered_if_it_lasts() {
    let rig = Rig::imported(solo(Zoom, 0, 1, 0));
    rig.fail_always(
        Fault::json(200, json!({"code": 200, "message": "No permission."})),
        asks_for_participants,
    );
    let asked = |code| {
        rig.requests(|| rig.exits(code, "sync")).into_iter().filter(asks_for_participants).count()
    };
    assert_eq!([asked(3), asked(3)], [1, 1]);
    rig.edit(&format!("UPDATE sync_failures SET first_failed_at = '{}'", stamp(days_ago(2))));
    assert_eq!([asked(0), asked(0)], [1, 0]);
    rig.mend();
    rig.sync_full();
}

#[test]
fn a_meeting_whose_participants_are_not_ready_is_kept_and_asked_for_again() {
    for (hours, code) in [(5, 0), (24 * 20, 3)] {
        let rig = Rig::imported(solo(Zoom, 0, 0, 0));
        for offset in 0..4 {
            let past = rig.world().add_past(0, hours_ago(hours + offset));
            rig.world().add_recording(0, past);
            rig.world().users[0].history[past].number = "5550009999".into();
        }
        rig.fail_always(not_ready(), asks_for_participants);
        rig.exits(code, "sync");
        assert_eq!((rig.count("meeting_history"), rig.count("participants")), (4, 0));
        rig.mend();
        rig.sync();
    }
}

#[test]
fn a_meeting_of_one_is_kept_and_is_no_failure() {
    let rig = Rig::imported(solo(Zoom, 0, 0, 0));
    let past = rig.world().add_past(0, days_ago(9));
    rig.world().users[0].history[past].participants.truncate(1);
    rig.fail_always(not_ready(), asks_for_participants);
    rig.ok("sync");
    assert!(!rig.requests(|| rig.ok("sync")).iter().any(asks_for_participants));
    assert_eq!((rig.count("meeting_history"), rig.problems()), (1, vec![]));
}

#[test]
fn an_explicit_since_reaches_a_recording_that_is_older_than_its_owner() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let old = rig.world().add_past(0, days_ago(700));
    rig.world().add_recording(0, old);
    let young = json!({"id": rig.world().users[0].id, "email": "ada@example.com", "created_at": stamp(days_ago(30))});
    rig.fail_always(Fault::json(200, young), |request| request.path == "/v2/users/me");
    rig.import();
    let claimed = || rig.value("SELECT covered_from FROM freshness WHERE stream = 'recordings'");
    rig.ok("sync");
    assert!(
        rig.count("recordings") == 0
            && (stamp(days_ago(400))..stamp(days_ago(300))).contains(&claimed())
    );
    let since = stamp(days_ago(800));
    rig.set("sync.since", since.as_str());
    rig.ok("sync");
    assert_eq!((rig.count("recordings"), claimed()), (1, since));
}
