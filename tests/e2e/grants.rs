//! A grant is never lost by our doing.

use rustix::process::Signal;

use crate::harness::*;

/// The stored refresh tokens are the live ones.
#[track_caller]
fn assert_grants_work(rig: &Rig) {
    rig.mend();
    rig.age_tokens();
    rig.sync();
    assert!(rig.states().iter().all(|state| state == "active"));
}

fn wait_for_refreshes(rig: &Rig, count: u64) {
    wait_until("tokens are refreshed", || rig.world().stats.refreshes >= count);
}

#[test]
fn the_daemon_rotates_tokens_ahead_of_expiry_with_no_sync_due() {
    let rig = Rig::synced(Spec { history: 0, recordings: 0, ..Spec::default() });
    rig.ok(&format!("users pause {}", rig.email(0)));
    rig.world().options.access_lifetime = millis(5000);
    rig.age_tokens();
    let requests = rig.requests(|| {
        let _daemon = rig.daemon();
        wait_for_refreshes(&rig, 4 + 8);
    });
    assert!(requests.iter().all(Request::is_refresh));
    assert_eq!(rig.count_requests(|request| request.is_refresh() && request.user == Some(0)), 3);
    // Only the imported grants, which had no access token, were ever without a live one.
    assert!(rig.world().stats.lapsed_tokens <= 4);
    let leads =
        rows(&rig.writer("private/tokens.db"), "SELECT DISTINCT expires_at - due_at FROM grants");
    assert!(
        leads.len() > 1 && leads.iter().all(|lead| (2000..=2500).contains(&lead.parse().unwrap())),
        "{leads:?}"
    );
}

#[test]
fn racing_processes_send_a_single_use_token_once() {
    for kind in ALL {
        let rig = Rig::imported(solo(kind, 1, 2, 1));
        rig.age_tokens();
        rig.fail_always(Fault::Delay(millis(700)), Request::is_refresh);
        let list = format!("meetings list --user {}", rig.email(0));
        let racers: Vec<_> =
            ["sync", "sync", &list, &list, "sync --full"].map(|line| rig.spawn(line)).into();
        let _daemon = rig.daemon();
        for racer in racers {
            expect(0, racer.wait_with_output().unwrap());
        }
        assert_eq!(rig.count_requests(Request::is_refresh), 2);
        rig.assert_mirrored();
    }
}

#[test]
fn a_slow_refresh_does_not_overwrite_a_newer_consent() {
    for kind in ALL {
        let rig = Rig::synced(solo(kind, 1, 1, 0));
        rig.age_tokens();
        rig.fail(1, Fault::DelayReply(millis(2000)), Request::is_refresh);
        let daemon = rig.daemon();
        wait_for_refreshes(&rig, 2);
        assert_eq!(Browser::connect(&daemon, kind, &rig.email(0)).0, 200);
        daemon.stop(Signal::TERM);
        assert_grants_work(&rig);
    }
}

#[test]
fn neither_shutdown_nor_a_short_timeout_abandons_a_refresh() {
    for line in ["run", "sync"] {
        let rig = Rig::synced(solo(BlueJeans, 1, 1, 0));
        rig.set("sync.request_timeout", "100ms");
        rig.age_tokens();
        rig.fail(1, Fault::DelayReply(millis(1500)), Request::is_refresh);
        let mut child = rig.spawn(line);
        wait_for_refreshes(&rig, 2);
        rustix::process::kill_process(rustix::process::Pid::from_child(&child), Signal::INT)
            .unwrap();
        child.wait().unwrap();
        rig.set("sync.request_timeout", "30s");
        assert_grants_work(&rig);
    }
}

#[test]
fn a_token_that_cannot_be_written_is_kept_in_memory_until_it_can() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    let daemon = rig.settled_daemon();
    rig.fail(1, Fault::DelayReply(millis(2000)), Request::is_refresh);
    rig.age_tokens();
    wait_for_refreshes(&rig, 2);
    daemon.limit_file_size(Some(1));
    daemon.wait_for("token_unsaved", 1);
    assert_eq!(Browser::new().get(&format!("{}/healthz", daemon.url)).0, 503);
    daemon.limit_file_size(None);
    daemon.wait_for("token_saved", 1);
    drop(daemon);
    assert_grants_work(&rig);
    assert_eq!(rig.world().stats.replayed_refresh_tokens, 0);
}

#[test]
fn no_token_is_spent_while_the_disk_is_known_to_be_full() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    let daemon = rig.settled_daemon();
    daemon.limit_file_size(Some(1));
    rig.age_tokens();
    wait_until("rotation fails", || {
        daemon.events("task_failed").iter().any(|event| event["task"] == "rotation")
    });
    assert_eq!(rig.world().stats.refreshes, 1);
    daemon.limit_file_size(None);
    wait_for_refreshes(&rig, 2);
}

#[test]
fn after_a_lost_reply_the_old_token_is_tried_again() {
    for kind in ALL {
        let rig = Rig::imported(solo(kind, 1, 1, 0));
        rig.world().options.rotation = meetsync::sandbox::Rotation::KeepOld;
        rig.age_tokens();
        rig.fail(1, Fault::LoseReply, Request::is_refresh);
        rig.sync();
        assert_eq!(rig.world().stats.refreshes, 3);
    }
}

#[test]
fn refreshes_catch_up_in_bounded_numbers_while_sync_traffic_hangs() {
    let rig = Rig::imported(Spec { bluejeans_users: 40, ..solo(BlueJeans, 0, 0, 0) });
    rig.set("sync.concurrency", 2);
    rig.set("sync.request_timeout", "1h");
    rig.sandbox.intercept(|request, _| {
        Some(Fault::DelayReply(millis(if request.is_api() { 3_600_000 } else { 100 })))
    });
    let (before, _daemon) = (rig.count_requests(Request::is_api), rig.daemon());
    // Any two streams may win the slots.
    wait_until("the sync hangs", || rig.count_requests(Request::is_api) == before + 2);
    rig.world().stats.max_in_flight = 0;
    rig.age_tokens();
    wait_for_refreshes(&rig, 80);
    assert!(rig.world().stats.max_in_flight <= 2 + 16);
}

#[test]
fn a_long_rate_limit_on_the_api_stops_neither_rotation_nor_consent() {
    let rig = Rig::imported(spec(BlueJeans));
    rig.fail_always(Fault::status(429).header("retry-after", "3600"), Request::is_api);
    let daemon = rig.settled_daemon();
    rig.age_tokens();
    wait_for_refreshes(&rig, 4);
    assert_eq!(Browser::connect(&daemon, BlueJeans, &rig.email(0)).0, 200);
}

#[test]
fn a_clock_that_was_set_back_delays_neither_rotation_nor_sync() {
    let rig = Rig::synced(solo(BlueJeans, 1, 1, 0));
    let sql = "UPDATE grants SET attempted_at = attempted_at + 1e9, due_at = due_at + 1e9,
               expires_at = expires_at + 1e9";
    rig.writer("private/tokens.db").execute_batch(sql).unwrap();
    rig.edit(&format!(
        "UPDATE sync_state SET attempted_at = '{0}', covered_until = '{0}'",
        stamp(days_ago(-11))
    ));
    rig.world().add_past(0, hours_ago(2));
    let _daemon = rig.daemon();
    wait_for_refreshes(&rig, 2);
    rig.wait_until_mirrored();
}

#[test]
fn an_outage_or_a_proxys_page_costs_no_grant() {
    let rig = Rig::imported(Spec {
        bluejeans_users: 2,
        zoom_users: 2,
        webex_users: 4,
        ..solo(Zoom, 1, 1, 0)
    });
    rig.age_tokens();
    let faults = [Fault::html(403), Fault::html(401), Fault::html(401), Fault::status(503)];
    rig.sandbox.intercept(move |request, _| Some(faults[request.user? % faults.len()].clone()));
    rig.exits(3, "sync");
    assert_eq!(rig.states(), ["active"; 8]);
    assert_eq!(rig.problems()[0], "refresh_failing");
    rig.mend();
    rig.sync();
}

#[test]
fn a_wrong_client_secret_costs_no_grant() {
    for (kind, distinct) in [(BlueJeans, false), (BlueJeans, true), (Zoom, true), (Webex, false)] {
        let rig = Rig::imported(solo(kind, 1, 1, 0));
        rig.world().options.distinct_client_error = distinct;
        let (good, key) = (rig.read("config.toml"), format!("{}.client_secret", kind.name()));
        rig.set(&key, "mistyped");
        assert_has(&rig.exits(1, "check"), &key);
        rig.age_tokens();
        assert_has(&rig.exits(3, "sync"), &key);
        assert_eq!(rig.states(), ["active"]);
        rig.write("config.toml", good);
        rig.sync();
    }
}

#[test]
fn grants_that_seemed_dead_come_back_when_a_regenerated_secret_is_loaded() {
    let rig = Rig::imported(spec(BlueJeans));
    let daemon = rig.settled_daemon();
    rig.world().bluejeans_client_secret = "regenerated".into();
    rig.age_tokens();
    wait_until("the grants seem dead", || rig.states() == ["needs_consent"; 2]);
    rig.writer("private/tokens.db")
        .execute_batch("UPDATE grants SET due_at = due_at + 1e9")
        .unwrap();
    rig.set("bluejeans.client_secret", "regenerated");
    daemon.signal(Signal::HUP);
    wait_until("they are back", || rig.states() == ["active"; 2]);
}

#[test]
fn a_dead_grant_needs_consent_is_retried_rarely_and_holds_nobody_up() {
    for kind in ALL {
        let rig = Rig::imported(spec(kind));
        rig.schedule_every_second();
        rig.world().revoke_grant(0);
        rig.exits(3, "sync");
        assert_eq!(rig.states(), ["needs_consent", "active"]);
        assert_eq!(rig.count("meeting_history"), 12);
        assert_has(&rig.ok("status"), &format!("/connect/{}", kind.name()));
        assert_eq!(
            rig.requests(|| rig.exits(3, "sync"))
                .iter()
                .filter(|request| request.is_refresh())
                .count(),
            1
        );

        let daemon = rig.daemon();
        assert!(
            rig.requests(|| daemon.wait_for("pass_finished", 2))
                .iter()
                .all(|request| request.user == Some(1))
        );
        Browser::connect(&daemon, kind, &rig.email(0));
        rig.wait_until_mirrored();
        assert_eq!(rig.states(), ["active"; 2]);
    }
}

#[test]
fn a_401_gets_one_refresh_and_one_retry() {
    for kind in ALL {
        let rig = Rig::synced(solo(kind, 1, 2, 1));
        rig.world().expire_access_tokens(0);
        rig.sync();
        assert_eq!(rig.world().stats.refreshes, 2);
        rig.fail_always(Fault::json(401, json!({"code": 124, "message": "No"})), lists_schedule);
        let requests = rig.requests(|| rig.exits(3, "sync"));
        assert_eq!(requests.iter().filter(|request| lists_schedule(request)).count(), 2);
        assert_eq!((rig.world().stats.refreshes, rig.states()), (3, vec!["active".into()]));
    }
}

#[test]
fn items_that_get_a_401_among_others_that_are_served_cost_one_refresh() {
    let rig = Rig::imported(solo(Zoom, 8, 0, 0));
    rig.set("sync.concurrency", 1);
    let ids: Vec<_> = rig.world().users[0].meetings.iter().map(|it| it.id).collect();
    let refused: Vec<_> = ids.iter().step_by(2).map(|id| format!("/v2/meetings/{id}")).collect();
    rig.fail_always(Fault::json(401, json!({"code": 124, "message": "No"})), move |request| {
        refused.contains(&request.path)
    });
    let requests = rig.requests(|| rig.exits(3, "sync"));
    assert_eq!(requests.iter().filter(|request| request.is_refresh()).count(), 1);
    assert_eq!(rig.count("scheduled_meetings"), 4);
}

#[test]
fn pause_resume_and_remove() {
    for kind in ALL {
        let rig = Rig::synced(spec(kind));
        let email = rig.email(0);
        rig.ok(&format!("users pause {email}"));
        rig.world().add_past(0, hours_ago(2));
        assert!(rig.requests(|| rig.ok("sync")).iter().all(|request| request.user == Some(1)));
        rig.ok(&format!("users resume {email}"));
        rig.sync();
        rig.age_tokens();
        rig.ok(&format!("users remove {email}"));
        // Webex has no call that ends a grant.
        assert_eq!(rig.world().has_grant(0), kind == Webex);
        assert!(rig.world().has_grant(1));
        rig.sync();
        assert_eq!(rig.states(), ["removed", "active"]);
    }
}

#[test]
fn purge_leaves_no_trace_in_any_file_while_the_daemon_runs() {
    let rig = Rig::imported(spec(BlueJeans));
    rig.set("archive.dir", "data/archive");
    rig.world().users[0]
        .history
        .iter_mut()
        .for_each(|past| past.title = "Confidential matter".into());
    let daemon = rig.settled_daemon();
    daemon.wait_for("archive_finished", 1);
    let (id, highest) = (rig.world().users[0].id.clone(), rig.value("SELECT max(id) FROM users"));
    rig.ok(&format!("users remove --purge bluejeans:{id}"));
    for (path, bytes) in rig.files("data") {
        let contents = String::from_utf8_lossy(&bytes);
        assert!(!contents.contains("Confidential matter") && !contents.contains(&id), "{path:?}");
    }
    assert_eq!(rig.files("data/archive").len(), rig.count("recording_files"));
    Browser::connect(&daemon, BlueJeans, &rig.email(0));
    assert_eq!(rig.count(&format!("users WHERE id > {highest}")), 1);
}
