//! The tables converge whatever the provider and the network do.

use std::collections::HashSet;

use crate::harness::*;

#[test]
fn passing_faults_on_every_call_are_retried() {
    let faults = [
        Fault::status(500),
        Fault::html(502),
        Fault::html(200),
        Fault::Reset,
        Fault::TruncateJson,
        Fault::CutBody(1),
        Fault::json(200, json!({"code": 500, "message": "Oops"})),
        Fault::Delay(millis(60_000)),
    ];
    for kind in ALL {
        let rig = Rig::imported(solo(kind, 2, 4, 4));
        rig.set("sync.request_timeout", "1s");
        let (mut seen, faults) = (HashSet::new(), faults.clone());
        rig.sandbox.intercept(move |request, _| {
            // History's last page is a 404, which must not be turned into a 200.
            let first_time = request.param("pageNumber") <= Some("1".into())
                && seen.insert(format!("{}?{}", request.path, request.query));
            first_time.then(|| faults[seen.len() % faults.len()].clone())
        });
        rig.sync();
    }
}

#[test]
fn a_lasting_fault_is_tried_a_few_times_reported_and_moves_no_cursor() {
    let rig = Rig::synced(solo(BlueJeans, 1, 2, 0));
    rig.edit(&format!(
        "UPDATE sync_state SET covered_until = '{}' WHERE stream = 'meeting_history'",
        stamp(days_ago(30))
    ));
    rig.world().add_past(0, days_ago(20));
    let history = |request: &Request| request.path.ends_with("/meeting_history");
    rig.fail_always(Fault::status(503), history);
    assert_eq!(
        rig.requests(|| rig.exits(3, "sync")).iter().filter(|request| history(request)).count(),
        5
    );
    assert_eq!(rig.problems(), ["stream_failed"]);
    assert_has(&rig.value("SELECT error FROM sync_runs WHERE outcome = 'failed'"), "HTTP 503");
    rig.mend();
    rig.sync();
    assert!(rig.problems().is_empty());
}

#[test]
fn a_429_makes_everyone_wait_as_long_as_it_says() {
    let in_three_seconds = || {
        (chrono::Utc::now() + chrono::TimeDelta::seconds(3))
            .format("%a, %d %b %Y %H:%M:%S GMT")
            .to_string()
    };
    let headers: [(&dyn Fn() -> Option<String>, u64); 3] =
        [(&|| Some("1".into()), 1000), (&|| Some(in_three_seconds()), 1000), (&|| None, 500)];
    for (header, at_least) in headers {
        let rig = Rig::imported(spec(BlueJeans));
        rig.set("sync.concurrency", 1);
        let (fault, due) = (Fault::status(429), header());
        rig.fail(
            1,
            due.map_or(fault.clone(), |due| fault.header("retry-after", due)),
            Request::is_api,
        );
        let requests = rig.requests(|| rig.sync());
        assert_eq!(requests[0].status, 429);
        assert!(requests[1].at - requests[0].at >= millis(at_least));
    }
}

#[test]
fn a_provider_with_a_lower_limit_than_ours_slows_us_down() {
    for kind in ALL {
        let rig = Rig::imported(spec(kind));
        rig.world().options.rate_limit = Some(15);
        rig.sync();
        assert!(rig.world().stats.rate_limited > 0);
    }
}

#[test]
fn one_bad_item_is_recorded_and_retried_however_old_it_is() {
    for (kind, field) in [(BlueJeans, "endTime"), (Zoom, "end_time"), (Webex, "end")] {
        let rig = Rig::imported(spec(kind));
        let old = rig.world().add_past(0, days_ago(60));
        rig.world().users[0].history[old].extra.insert(field.into(), json!("teatime"));
        for _ in 0..2 {
            rig.exits(3, "sync");
            assert_eq!(rig.count("meeting_history"), 24);
            assert_eq!(
                rig.value("SELECT source_id FROM sync_failures"),
                rig.world().users[0].history[old].id
            );
            assert_has(&rig.ok("status"), &format!("{field} is not a time"));
        }
        rig.world().users[0].history[old].extra.clear();
        rig.sync();
        assert_eq!(rig.count("sync_failures"), 0);
    }
}

#[test]
fn an_item_with_no_id_is_reported_until_it_has_one() {
    let rig = Rig::imported(solo(BlueJeans, 0, 2, 0));
    let old = rig.world().add_past(0, days_ago(60));
    rig.world().users[0].history[old].extra.insert("meetingGuid".into(), json!(null));
    for _ in 0..2 {
        assert_has(&rig.exits(3, "sync"), "no meetingGuid");
    }
    rig.world().users[0].history[old].extra.clear();
    rig.sync();
}

#[test]
fn one_childs_404_fails_only_that_child_and_clears_once_it_is_unlisted() {
    let rig = Rig::imported(solo(BlueJeans, 1, 4, 3));
    let id = rig.world().users[0].recordings[0].id.clone();
    rig.fail_always(Fault::json(404, json!({"code": 404, "message": "No"})), move |request| {
        request.path.ends_with(&id)
    });
    rig.exits(3, "sync");
    assert_eq!(rig.count("recordings"), 2);
    rig.world().users[0].recordings.remove(0);
    rig.sync();
}

#[test]
fn a_proxys_404_is_not_taken_for_a_deletion_or_for_no_history() {
    let plain =
        Fault::Reply { status: 404, headers: Vec::new(), body: "404 page not found".into() };
    for page in [Fault::html(404), plain] {
        let rig = Rig::imported(solo(BlueJeans, 2, 2, 0));
        rig.fail(1, page.clone(), |request| request.path.ends_with("/meeting_history"));
        rig.sync();
        let (empty, for_all) = (Fault::json(200, json!([])), page.clone());
        rig.sandbox.intercept(move |request, _| {
            Some(if lists_schedule(request) { &empty } else { &for_all }.clone())
        });
        rig.exits(3, "sync");
        rig.assert_mirrored();
        assert_eq!(
            rig.value("SELECT last_outcome FROM freshness WHERE stream = 'meeting_history'"),
            "failed"
        );
        // The same page for one item only is BlueJeans's own.
        let id = rig.world().users[0].meetings.remove(0).id.to_string();
        rig.fail_always(page, move |request| request.path.ends_with(&id));
        rig.sync();
    }
}

#[test]
fn the_daemon_leaves_an_item_that_has_long_been_failing_alone_for_a_while() {
    let rig = Rig::imported(solo(Zoom, 0, 1, 0));
    let participants = |request: &Request| request.path.ends_with("/participants");
    rig.fail_always(Fault::status(400), participants);
    rig.exits(3, "sync");
    rig.edit(&format!("UPDATE sync_failures SET first_failed_at = '{}'", stamp(days_ago(1))));
    assert!(!rig.requests(|| rig.settled_daemon()).iter().any(participants));
    rig.mend();
    rig.sync();
}

#[test]
fn unknown_fields_new_words_nulls_and_broken_text_are_ordinary() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    let meetings = r#"[{"id": "7", "title": "Cut \ud83d", "start": "4102444800000", "end": null, "attendees": null, "timezone": "",
        "recurrencePattern": {"recurrenceType": "LUNAR"}, "novelty": {"a": [1.5]}}]"#;
    let reply = Fault::Reply { status: 200, headers: Vec::new(), body: meetings.into() };
    rig.fail_always(reply, lists_schedule);
    rig.ok("sync");
    let sql = "SELECT source_id, title, starts_at, ends_at, timezone, rrule, json_extract(raw,
               '$.novelty.a[0]') FROM scheduled_meetings";
    assert_eq!(rig.value(sql), "7|Cut \u{fffd}|2100-01-01T00:00:00Z|~|~|~|1.5");

    for kind in [Zoom, Webex] {
        let rig = Rig::new(spec(kind));
        rig.world().options.numbers_as_strings = true;
        rig.import();
        rig.sync();
    }
}

#[test]
fn one_users_hanging_requests_do_not_delay_anothers_passes() {
    let rig = Rig::imported(spec(BlueJeans));
    rig.schedule_every_second();
    rig.set("sync.request_timeout", "1h");
    rig.fail_always(Fault::DelayReply(millis(3_600_000)), |request| request.user == Some(0));
    let daemon = rig.daemon();
    daemon.wait_for("pass_finished", 2);
    rig.world().users[1].meetings[0].title = "Edited".into();
    wait_until("the edit shows", || rig.count("scheduled_meetings WHERE title = 'Edited'") == 1);
    // Nor does a stream overlap itself.
    assert_eq!(rig.count_requests(|request| request.user == Some(0) && lists_schedule(request)), 1);
}
