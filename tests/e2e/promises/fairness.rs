//! One user, account, provider or process does not hold up another.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};

use crate::harness::*;

const FOR_EVER: Fault = Fault::DelayReply(std::time::Duration::from_secs(3600));

fn edit_titles(rig: &Rig) {
    rig.world().users.iter_mut().for_each(|user| user.meetings[0].title = "Edited".into());
}

fn edited(rig: &Rig) -> usize {
    rig.count("scheduled_meetings WHERE title = 'Edited'")
}

#[test]
fn edits_and_new_meetings_do_not_wait_for_a_full_sync() {
    let rig = Rig::synced(Spec { bluejeans_users: 6, ..solo(BlueJeans, 1, 30, 30) });
    rig.set("sync.concurrency", 2);
    rig.set("bluejeans.requests_per_second", 40);
    rig.edit("UPDATE sync_state SET attempted_at = NULL, full_at = '2000-01-01T00:00:00Z'");
    rig.schedule_every_second();
    let daemon = rig.daemon();
    daemon.wait_for("pass_finished", 1);
    edit_titles(&rig);
    rig.world().add_past(5, hours_ago(2));
    wait_until("the changes show", || edited(&rig) == 6 && rig.count("meeting_history") == 181);
    let unfinished = rig.count("sync_state WHERE stream = 'recordings' AND full_at < '2001'");
    assert!(unfinished >= 3, "only {unfinished} full syncs were left");
}

#[test]
fn a_provider_that_hangs_does_not_hold_up_another() {
    let rig = Rig::imported(Spec { bluejeans_users: 6, ..Spec::default() });
    rig.set("sync.concurrency", 2);
    rig.set("sync.request_timeout", "1h");
    rig.fail_always(FOR_EVER, |request| request.path.starts_with("/v1/"));
    let _daemon = rig.daemon();
    wait_until("Zoom's users are synced", || rig.count("meeting_history") == 24);
}

#[test]
fn a_token_endpoint_that_hangs_does_not_hold_up_anothers_rotation() {
    let rig = Rig::imported(Spec { bluejeans_users: 40, zoom_users: 2, ..solo(Zoom, 0, 0, 0) });
    let before = rig.count_requests(|request| request.path == "/oauth/token");
    rig.fail_always(FOR_EVER, |request| request.path == "/oauth2/token");
    rig.writer("private/tokens.db")
        .execute_batch("UPDATE grants SET due_at = 1 + (provider = 'zoom')")
        .unwrap();
    let _daemon = rig.daemon();
    wait_until("Zoom's tokens are rotated", || {
        rig.count_requests(|request| request.path == "/oauth/token") == before + 2
    });
}

#[test]
fn a_stopped_command_holds_up_only_the_users_that_it_has_in_hand() {
    let rig = Rig::synced(Spec { bluejeans_users: 8, ..solo(BlueJeans, 1, 1, 0) });
    rig.set("sync.concurrency", 2);
    rig.world().options.latency = millis(100);
    let (before, mut command) = (rig.world().stats.requests, rig.spawn("sync"));
    wait_until("the command is under way", || rig.world().stats.requests >= before + 4);
    kill_process(Pid::from_child(&command), Signal::TSTP).unwrap();
    let state = format!("/proc/{}/stat", command.id());
    wait_until("it has stopped", || std::fs::read_to_string(&state).unwrap().contains(") T "));

    rig.world().options.latency = millis(0);
    edit_titles(&rig);
    rig.schedule_every_second();
    let _daemon = rig.daemon();
    wait_until("the others are synced", || edited(&rig) >= 6);
    kill_process(Pid::from_child(&command), Signal::CONT).unwrap();
    assert!(command.wait().unwrap().success());
    rig.wait_until_mirrored();
}

#[test]
fn one_accounts_daily_limit_during_a_consent_fails_no_other_consent() {
    let limit = Fault::json(429, json!({"code": 429, "message": "Limite atteinte."}))
        .header("x-ratelimit-type", "Daily-limit");
    for path in ["/v2/users/me", "/oauth/token"] {
        let rig = Rig::new(spec(Zoom));
        rig.world().users[0].account = "busy".into();
        let daemon = rig.daemon();
        rig.fail_always(limit.clone().header("retry-after", "7200"), move |request| {
            request.path == path
        });
        assert_eq!(Browser::connect(&daemon, Zoom, &rig.email(0)).0, 502);
        rig.mend();
        assert_eq!(Browser::connect(&daemon, Zoom, &rig.email(1)).0, 200);
    }
}

#[test]
fn the_watchdog_is_fed_and_readers_are_served_while_another_process_holds_the_write_lock() {
    let rig = Rig::synced(solo(BlueJeans, 1, 1, 0));
    rig.schedule_every_second();
    let socket = UnixDatagram::bind(rig.path("notify")).unwrap();
    let daemon = Daemon::start(
        rig.command("run").env("NOTIFY_SOCKET", rig.path("notify")).env("WATCHDOG_USEC", "500000"),
    );
    // Well under SQLite's wait for a lock, so a ping cannot come from that running out.
    socket.set_read_timeout(Some(millis(20_000))).unwrap();
    let other = rig.writer("meetings.db");
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    edit_titles(&rig);
    // This also gives the scheduler itself something to write.
    rig.world().revoke_grant(0);
    let (mut buffer, mut pings) = ([0; 256], 0);
    while pings < 30 {
        let length = socket.recv(&mut buffer).unwrap();
        pings += usize::from(buffer[..length].starts_with(b"WATCHDOG=1"));
    }
    assert_eq!(Browser::new().get(&format!("{}/metrics", daemon.url)).0, 200);
    drop(other);
    assert_eq!(Browser::connect(&daemon, BlueJeans, &rig.email(0)).0, 200);
    rig.wait_until_mirrored();
}

#[test]
fn a_concurrency_that_needs_more_descriptors_works_or_is_refused_by_name() {
    let rig = Rig::imported(Spec { bluejeans_users: 150, ..solo(BlueJeans, 1, 1, 1) });
    rig.world().options.latency = millis(100);
    let sync_under = |limit: &str| {
        let script = format!("ulimit {limit} 1024 && exec \"$0\" sync");
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_meetsync")])
            .current_dir(rig.path(""))
            .env_clear();
        shell.output().unwrap()
    };
    rig.set("sync.concurrency", 400);
    assert_has(&expect(2, sync_under("-n")), "sync.concurrency");
    rig.set("sync.concurrency", 232);
    expect(0, sync_under("-n"));
    rig.assert_mirrored();
}
