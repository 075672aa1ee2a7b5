//! Nothing is deleted, and no cursor moves, without evidence that still holds.

use rustix::process::Signal;

use crate::harness::*;

fn grants(rig: &Rig) -> usize {
    rows(&rig.writer("private/tokens.db"), "SELECT id FROM grants").len()
}

fn gateways_404s() -> [Fault; 3] {
    let no_route = json!({"message": "no Route matched with those values"});
    [
        Fault::status(404),
        Fault::json(404, json!({"message": "Not Found"})),
        Fault::json(404, no_route),
    ]
}

#[test]
fn a_user_who_connects_again_while_another_is_purged_keeps_their_rows_and_their_grant() {
    let rig = Rig::synced(spec(Zoom));
    (0..2).for_each(|user| rig.world().revoke_grant(user));
    rig.exits(3, "sync");
    let emails = rig.rows("SELECT email FROM users ORDER BY id");
    let kept = rig.rows("SELECT * FROM meeting_history WHERE user_id = 2 ORDER BY id");
    // The first purge waits for this lock, by when both have been chosen.
    let sql = format!(
        "SELECT id FROM grants WHERE source_id = '{}'",
        rig.value("SELECT source_id FROM users WHERE id = 1")
    );
    let grant = rows(&rig.writer("private/tokens.db"), &sql).remove(0);
    let lock =
        std::fs::File::create(rig.path(&format!("data/private/grant-{grant}.lock"))).unwrap();
    lock.lock().unwrap();
    rig.set("zoom.purge_on_removal", true);
    rig.set("zoom.purge_grace", "0s");
    let daemon = rig.daemon();
    let is_purging = || {
        rig.files("data/private").iter().any(|(path, _)| path.to_string_lossy().contains("member-"))
    };
    wait_until("the first purge has begun", is_purging);
    assert_eq!(Browser::connect(&daemon, Zoom, &emails[1]).0, 200);
    drop(lock);
    daemon.wait_for("user_removed", 1);
    daemon.sync_now();
    daemon.stop(Signal::TERM);
    rig.ok("sync");
    assert_eq!(rig.rows("SELECT email, state FROM users"), [format!("{}|active", emails[1])]);
    assert_eq!((rig.rows("SELECT * FROM meeting_history ORDER BY id"), grants(&rig)), (kept, 1));
}

#[test]
fn an_import_beside_the_daemon_loses_nobody_to_a_failing_token_endpoint() {
    let rig = Rig::new(Spec { zoom_users: 8, ..solo(Zoom, 0, 1, 0) });
    let _daemon = rig.daemon();
    let mut refusals = [0; 8];
    // One more than a refresh's own retries, so that some fail and the daemon takes them up.
    rig.sandbox.intercept(move |request, _| {
        let user = request.user.filter(|_| request.is_refresh())?;
        refusals[user] += 1;
        (refusals[user] <= 3 + user % 4).then(|| Fault::status(503))
    });
    rig.write_tokens();
    assert_has(
        &rig.command("users import tokens.csv")
            .output()
            .map(|output| String::from_utf8(output.stdout).unwrap())
            .unwrap(),
        "imported",
    );
    rig.wait_until_mirrored();
    assert_eq!((grants(&rig), rig.world().stats.replayed_refresh_tokens), (8, 0));
}

#[test]
fn an_import_keeps_a_token_that_it_has_spent_and_says_what_it_lacks() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    rig.world().users[0].withheld_scopes = vec!["user:read:user".into()];
    rig.write_tokens();
    assert_has(&rig.exits(3, "users import tokens.csv"), "lacks user:read:user");
    rig.writer("private/tokens.db").execute_batch("UPDATE grants SET created_at = 1").unwrap();
    rig.ok("sync");
    assert_eq!((grants(&rig), rig.problems()), (1, vec!["enrolment_unfinished".into()]));
    assert_has(&rig.ok("status"), "grant:1");
    rig.ok("users remove grant:1");
    assert_eq!((grants(&rig), rig.problems()), (0, vec![]));
}

#[test]
fn a_consent_whose_profile_is_always_refused_is_shown_and_then_let_go() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let daemon = rig.daemon();
    rig.fail_always(Fault::status(400), Request::is_api);
    assert_eq!(Browser::connect(&daemon, Zoom, &rig.email(0)).0, 502);
    daemon.stop(Signal::TERM);
    rig.exits(3, "sync");
    assert_eq!(rig.problems(), ["enrolment_unfinished"]);
    rig.writer("private/tokens.db").execute_batch("UPDATE grants SET created_at = 1").unwrap();
    rig.ok("sync");
    assert_eq!((grants(&rig), rig.problems()), (0, vec![]));
}

#[test]
fn a_gateways_404_on_every_path_deletes_nothing_and_moves_no_cursor() {
    for (kind, fault) in
        BOTH.into_iter().flat_map(|kind| gateways_404s().map(|fault| (kind, fault)))
    {
        let rig = Rig::synced(solo(kind, 2, 4, 4));
        let due = format!(
            "UPDATE recording_files SET link_renew_at = '{0}' WHERE link_renew_at NOT NULL;
             UPDATE sync_state SET covered_until = '{0}'",
            stamp(hours_ago(1))
        );
        rig.edit(&due);
        let cursors = rig.rows("SELECT covered_until FROM sync_state");
        rig.fail_always(fault, Request::is_api);
        rig.exits(3, "sync --full");
        let daemon = rig.settled_daemon();
        daemon.sync_now();
        rig.assert_mirrored();
        assert_eq!(rig.rows("SELECT covered_until FROM sync_state"), cursors);
    }
}

#[test]
fn a_gateways_404_on_history_and_links_alone_deletes_nothing_and_moves_no_cursor() {
    let rig = Rig::synced(solo(BlueJeans, 0, 2, 2));
    rig.edit(&format!(
        "UPDATE recording_files SET link_renew_at = '{0}';
         UPDATE sync_state SET covered_until = '{0}'",
        stamp(hours_ago(1))
    ));
    let cursor = "SELECT covered_until FROM sync_state WHERE stream = 'meeting_history'";
    let before = rig.value(cursor);
    rig.fail_always(Fault::status(404), |request| {
        request.path.contains("/meeting_history") || request.path.contains("/cms/")
    });
    rig.exits(3, "sync");
    let _daemon = rig.daemon();
    wait_until("a link was tried", || {
        rig.count("sync_failures") + rig.count("recordings WHERE deleted_at NOT NULL") > 0
    });
    rig.assert_mirrored();
    assert_eq!(rig.value(cursor), before);
}

#[test]
fn a_404_is_proven_without_the_profile_or_without_the_recordings() {
    let rig = Rig::new(solo(BlueJeans, 1, 0, 0));
    rig.world().users[0].withheld_scopes = vec!["user_info".into()];
    rig.world().options.cancelled_is_404 = true;
    rig.import();
    let history = "SELECT outcome FROM sync_state WHERE stream = 'meeting_history'";
    rig.ok("sync");
    rig.world().users[0].meetings[0].cancelled = true;
    rig.ok("sync");
    assert_eq!(rig.value(history), "ok");
    assert_eq!(rig.count("scheduled_meetings WHERE deleted_at NOT NULL"), 1);

    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    rig.fail_always(Fault::status(503), |request| request.path.ends_with("/recordings"));
    rig.exits(3, "sync");
    assert_eq!(rig.value(history), "ok");
    assert_eq!(rig.count_requests(|request| request.param("pageSize") == Some("1".into())), 1);
}

#[test]
fn a_short_outage_of_404s_never_passes_for_the_end_of_a_listing() {
    for (first, length) in (1..9).flat_map(|first| [(first, 1), (first, 2), (first, 3)]) {
        let rig = Rig::imported(solo(BlueJeans, 0, 7, 0));
        rig.world().options.page_cap = 2;
        rig.set("sync.concurrency", 1);
        let mut requests = 0;
        rig.sandbox.intercept(move |request, _| {
            requests += usize::from(requests > 0 || request.path.ends_with("/meeting_history"));
            (first..first + length).contains(&requests).then(|| Fault::status(404))
        });
        rig.command("sync").output().unwrap();
        rig.mend();
        rig.sync();
    }
}

#[test]
fn one_meetings_refused_instances_are_a_failed_item_and_passes_stay_cheap() {
    let rig = Rig::synced(solo(Zoom, 1, 20, 0));
    let quiet = rig.requests(|| rig.sync()).len();
    let refused = format!("/past_meetings/{}/instances", rig.world().users[0].meetings[0].id);
    rig.fail_always(Fault::status(400), move |request| request.path.ends_with(&refused));
    rig.exits(3, "sync --full");
    assert_eq!(rig.problems(), ["item_failed"]);
    assert!(rig.requests(|| rig.exits(3, "sync")).len() <= quiet);

    rig.edit("UPDATE sync_state SET attempted_at = NULL, full_at = '2000-01-01T00:00:00Z'");
    rig.schedule_every_second();
    let daemon = rig.daemon();
    wait_until("the full sync is over", || rig.count("sync_state WHERE full_at < '2001'") == 0);
    rig.world().add_past(0, hours_ago(2));
    rig.wait_until_mirrored();
    let details = |request: &Request| request.path.ends_with("/participants");
    assert!(
        rig.requests(|| daemon.wait_for_more("pass_finished", 2))
            .into_iter()
            .filter(details)
            .count()
            <= 6
    );
    daemon.stop(Signal::TERM);
    rig.mend();
    rig.sync();
    assert!(rig.problems().is_empty());
}

#[test]
fn a_full_sync_that_keeps_failing_is_shown_and_does_not_make_every_pass_a_full_one() {
    let rig = Rig::synced(solo(Zoom, 0, 2, 2));
    let long_ago = stamp(days_ago(200))[..10].to_owned();
    let is_old = move |request: &Request| request.param("to").is_some_and(|to| to < long_ago);
    rig.fail_always(Fault::status(400), is_old.clone());
    rig.edit("UPDATE sync_state SET attempted_at = NULL, full_at = '2000-01-01T00:00:00Z'");
    rig.schedule_every_second();
    let daemon = rig.daemon();
    daemon.wait_for("stream_failed", 1);
    daemon.wait_for_more("pass_finished", 2);
    assert!(!rig.requests(|| daemon.wait_for_more("pass_finished", 2)).iter().any(is_old));
    assert_eq!(rig.problems(), ["stream_failed"]);
    rig.mend();
    rig.sync_full();
    assert!(rig.problems().is_empty());
}

#[test]
fn a_user_who_connected_again_is_synced_after_an_older_file_is_restored() {
    let rig = Rig::synced(solo(Zoom, 1, 1, 0));
    rig.ok(&format!("users remove {}", rig.email(0)));
    rig.ok("backup old");
    rig.import();
    rig.lose("meetings.db");
    std::fs::copy(rig.path("old/meetings.db"), rig.path("data/meetings.db")).unwrap();
    rig.set("zoom.purge_on_removal", true);
    assert_eq!(rig.problems(), ["users_missing"]);
    rig.world().add_past(0, hours_ago(2));
    rig.sync();
    assert_eq!((rig.states(), rig.problems()), (vec!["active".into()], vec![]));
}
