//! Signals, schedules, logs and systemd's protocol.

use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;

use crate::harness::*;

#[test]
fn each_stream_runs_on_its_own_schedule_and_a_quiet_pass_is_one_line() {
    let rig = Rig::imported(spec(BlueJeans));
    rig.set("schedule.scheduled_meetings", EVERY_SECOND);
    let daemon = rig.daemon();
    daemon.wait_for("stream_synced", 6);
    daemon.wait_for_more("pass_finished", 2);
    let synced = daemon.events("stream_synced").remove(0);
    assert!(
        ["provider", "user", "stream", "rows_changed", "duration_ms", "timestamp", "level"]
            .iter()
            .all(|field| !synced[field].is_null())
    );
    assert!(rig.requests(|| daemon.wait_for_more("pass_finished", 2)).iter().all(lists_schedule));
    let log = daemon.stop(Signal::INT);
    assert_eq!(log.lines().filter(|line| !line.contains("pass_finished")).count(), 6 + 2, "{log}");
}

#[test]
fn missed_runs_are_made_up_once_at_start() {
    let rig = Rig::synced(spec(BlueJeans));
    rig.edit(&format!(
        "UPDATE sync_state SET attempted_at = '{0}', full_at = '{0}'",
        stamp(days_ago(900))
    ));
    rig.world().users[0].recordings.pop();
    let requests = rig.requests(|| rig.settled_daemon().stop(Signal::TERM));
    assert_eq!(requests.iter().filter(|request| lists_schedule(request)).count(), 2);
    // The full sync was missed too, and only it finds a deleted recording.
    rig.assert_mirrored();

    let daemon = rig.daemon();
    assert_eq!(
        rig.requests(|| daemon.sync_now()).iter().filter(|request| lists_schedule(request)).count(),
        2
    );
    assert_eq!(daemon.events("pass_finished").len(), 1);
}

#[test]
fn sighup_loads_new_settings_and_keeps_the_old_if_the_file_is_bad() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    let (daemon, good) = (rig.settled_daemon(), rig.read("config.toml"));
    for (count, (key, value)) in
        [("sync.concurrency", "many"), ("storage.dir", "elsewhere")].into_iter().enumerate()
    {
        rig.set(key, value);
        daemon.signal(Signal::HUP);
        daemon.wait_for("reload_failed", count + 1);
        assert_has(&text(&daemon.events("reload_failed")[count]["error"]), key);
        rig.write("config.toml", &good);
    }
    daemon.sync_now();
    rig.schedule_every_second();
    rig.set("log.level", "trace");
    rig.set("sync.concurrency", 1);
    daemon.signal(Signal::HUP);
    daemon.wait_for("reloaded", 1);
    (rig.world().options.latency, rig.world().stats) = (millis(50), Default::default());
    daemon.wait_for("request", 8);
    assert_eq!(rig.world().stats.max_in_flight, 1);
}

#[test]
fn a_repeating_error_is_logged_once_and_then_its_recovery() {
    let rig = Rig::imported(solo(BlueJeans, 1, 0, 0));
    rig.fail_always(Fault::status(400), lists_schedule);
    let daemon = rig.settled_daemon();
    (0..3).for_each(|_| daemon.sync_now());
    rig.mend();
    daemon.sync_now();
    assert_eq!(daemon.events("stream_failed").len(), 1);
    assert_eq!(daemon.events("stream_recovered")[0]["failures"], 4);
}

#[test]
fn an_outage_for_many_users_is_a_bounded_number_of_lines() {
    let rig = Rig::imported(Spec { bluejeans_users: 30, ..solo(BlueJeans, 0, 0, 0) });
    rig.fail_always(Fault::status(400), Request::is_api);
    let daemon = rig.settled_daemon();
    assert_eq!(daemon.events("stream_failed").len(), 20);
    assert_eq!(daemon.events("pass_finished")[0]["failed_users"], 30);
}

#[test]
fn systemd_hears_of_readiness_reloads_and_progress_even_in_an_outage() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    rig.fail_always(Fault::DelayReply(millis(3_600_000)), Request::is_api);
    let socket = UnixDatagram::bind(rig.path("notify")).unwrap();
    socket.set_read_timeout(Some(millis(60_000))).unwrap();
    let daemon = Daemon::start(
        rig.command("run").env("NOTIFY_SOCKET", rig.path("notify")).env("WATCHDOG_USEC", "500000"),
    );
    let receive = || {
        let mut buffer = [0; 256];
        socket
            .recv(&mut buffer)
            .map(|length| String::from_utf8_lossy(&buffer[..length]).into_owned())
    };
    let hear = |wanted: &str| while !receive().expect(wanted).contains(wanted) {};
    hear("READY=1");
    hear("STATUS=1 users active");
    (0..3).for_each(|_| hear("WATCHDOG=1"));
    daemon.signal(Signal::HUP);
    hear("RELOADING=1");
    hear("READY=1");

    // While the token loop is stuck on its database, the pings stop.
    let tokens = rig.writer("private/tokens.db");
    tokens.execute_batch("UPDATE grants SET due_at = 1; BEGIN IMMEDIATE").unwrap();
    socket.set_read_timeout(Some(millis(1000))).unwrap();
    wait_until("the pings stop", || receive().is_err());
    drop(tokens);
    socket.set_read_timeout(Some(millis(60_000))).unwrap();
    hear("WATCHDOG=1");
    daemon.signal(Signal::TERM);
    hear("STOPPING=1");
}

#[test]
fn health_and_metrics_describe_the_daemon_and_name_nobody() {
    let rig = Rig::imported(spec(BlueJeans));
    rig.fail_always(Fault::status(400), |request| {
        lists_schedule(request) && request.user == Some(0)
    });
    let (daemon, mut browser) = (rig.settled_daemon(), Browser::new());
    assert_eq!(browser.get(&format!("{}/healthz", daemon.url)), (200, r#"{"status":"ok"}"#.into()));
    let (_, metrics) = browser.get(&format!("{}/metrics", daemon.url));
    assert_has(&metrics, r#"meetsync_users{provider="bluejeans",state="active"} 2"#);
    assert_has(
        &metrics,
        r#"meetsync_streams_failing{provider="bluejeans",stream="scheduled_meetings"} 1"#,
    );
    assert_has(&metrics, r#"meetsync_requests_total{provider="bluejeans",outcome="ok"}"#);
    assert!(!metrics.contains('@') && !metrics.contains(&rig.world().users[0].id));
    let alerts = include_str!("../../docs/alerts.yml");
    for name in alerts
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("meetsync_"))
    {
        assert_has(&metrics, &format!("\n{name}"));
    }
}

#[test]
fn the_record_of_runs_stays_bounded() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    let daemon = rig.settled_daemon();
    (0..14).for_each(|_| daemon.sync_now());
    assert_eq!(rig.count("sync_runs WHERE stream = 'recordings'"), 10);
}
