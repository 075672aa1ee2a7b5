//! The daemon's mirror, and what must reach both it and the feed.

use rustix::process::Signal;
use serde_json::Value;

use super::consumer::Consumer;
use super::replica::{assert_replicated, next_transaction, server_for, wait_until_replicated};
use super::server::PASSWORD;
use crate::harness::*;

fn lag(rig: &Rig) -> Value {
    rig.json("status")["postgres"].clone()
}

fn metric(daemon: &Daemon, name: &str) -> i64 {
    let client =
        reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let page = client.get(format!("{}/metrics", daemon.url)).send().unwrap().text().unwrap();
    let value = page.lines().find_map(|line| line.strip_prefix(name)).expect(&page);
    value.trim().parse().unwrap()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn syncing_goes_on_through_an_outage_which_shows_and_is_made_up_for() {
    let rig = Rig::imported(spec(BlueJeans));
    let server = server_for(&rig);
    rig.set("log.level", "trace");
    let daemon = rig.settled_daemon();
    wait_until_replicated(&rig, &server);
    assert_has(&rig.ok("check"), "PostgreSQL");

    server.stop().unwrap();
    rig.world().add_past(0, hours_ago(2));
    daemon.sync_now();
    rig.assert_mirrored();
    daemon.wait_for("task_failed", 1);
    assert!(lag(&rig)["lag_seconds"].as_i64().unwrap() > 0);
    assert_eq!(rig.problems(), ["postgres_failing"]);
    assert!(metric(&daemon, "meetsync_postgres_lag_seconds ") > 0);
    assert_eq!(metric(&daemon, "meetsync_postgres_up "), 0);
    let mut said = rig.ok("status") + &rig.exits(1, "publish") + &rig.exits(1, "check");

    server.start().unwrap();
    daemon.wait_for("task_recovered", 1);
    assert_replicated(&rig, &server);
    assert_eq!((&lag(&rig)["lag_seconds"], &lag(&rig)["error"]), (&json!(0), &Value::Null));
    assert_eq!(daemon.events("postgres_loaded").len(), 1);

    said += &daemon.stop(Signal::TERM);
    for (_, bytes) in rig.files("data") {
        said += &String::from_utf8_lossy(&bytes);
    }
    assert!(!said.contains(PASSWORD));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_reload_starts_the_mirror_which_writes_nothing_while_idle_and_refills_itself() {
    let rig = Rig::imported(solo(BlueJeans, 1, 3, 0));
    let daemon = rig.settled_daemon();
    assert_eq!(lag(&rig), Value::Null);
    rig.set("postgres.url", "localhost");
    daemon.signal(Signal::HUP);
    daemon.wait_for("reload_failed", 1);
    let server = server_for(&rig);
    daemon.signal(Signal::HUP);
    daemon.wait_for("postgres_loaded", 1);

    let before = next_transaction(&server);
    std::thread::sleep(millis(2500));
    assert_eq!(next_transaction(&server), before);

    server.sql("TRUNCATE meetsync.users CASCADE").unwrap();
    daemon.wait_for("postgres_loaded", 2);
    assert_replicated(&rig, &server);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_server_that_is_stuck_holds_up_neither_a_sync_nor_a_stop() {
    let rig = Rig::synced(solo(BlueJeans, 1, 3, 0));
    let server = server_for(&rig);
    rig.ok("publish");
    let mut psql = server.psql("reports");
    psql.args(["-c", "BEGIN; LOCK meetsync.participants; SELECT pg_sleep(60)"]);
    let mut locker = psql.stderr(std::process::Stdio::null()).spawn().unwrap();
    let locks = |test: &str| server.sql(&format!("SELECT 1 FROM pg_locks WHERE {test}")).unwrap();
    wait_until("the table is locked", || !locks("mode = 'AccessExclusiveLock'").is_empty());

    rig.world().add_past(0, hours_ago(2));
    let daemon = rig.daemon();
    wait_until("the mirror is stuck", || !locks("NOT granted").is_empty());
    rig.world().add_past(0, hours_ago(4));
    daemon.signal(Signal::USR1);
    rig.wait_until_mirrored();
    assert!(lag(&rig)["lag_seconds"].as_i64().unwrap() > 0);
    daemon.stop(Signal::TERM);
    drop(server);
    locker.wait().unwrap();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_erasure_and_retention_reach_the_mirror_and_a_consumer() {
    let rig = Rig::imported(Spec { days: 100, ..spec(BlueJeans) });
    let address = "erased.person@example.org";
    for past in &mut rig.world().users[0].history {
        past.participants[0].email = Some(address.into());
    }
    rig.sync();
    let (server, mut consumer) = (server_for(&rig), Consumer::default());
    rig.ok("publish");
    consumer.catch_up(&rig);
    assert!(consumer.holds(address));

    rig.ok(&format!("people erase {address}"));
    assert_replicated(&rig, &server);
    consumer.catch_up(&rig);
    assert!(!consumer.holds(address));

    let before = rig.count("meeting_history");
    rig.set("retention.history", "30d");
    rig.ok("sync");
    assert!(rig.count("meeting_history") < before);
    assert_eq!(rig.json("publish")["full_load"], false);
    assert_replicated(&rig, &server);
    consumer.catch_up(&rig);

    server.stop().unwrap();
    assert_has(&rig.exits(3, "people erase someone.else@example.org"), "meetsync publish");
}
