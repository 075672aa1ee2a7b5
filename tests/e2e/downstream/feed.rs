//! `meetsync changes`.

use std::fs;
use std::process::Command;

use super::consumer::{Consumer, public_tables};
use crate::harness::*;

fn following(rig: &Rig) -> Consumer {
    let mut consumer = Consumer::default();
    consumer.catch_up(rig);
    consumer
}

#[track_caller]
fn assert_refused(rig: &Rig, consumer: &Consumer, cause: &str) {
    let line = format!("changes --after {}", consumer.cursor.as_ref().unwrap());
    let output = rig.command(&line).output().unwrap();
    assert!(output.stdout.is_empty());
    let error = expect(1, output);
    assert_has(&error, cause);
    assert_has(&error, "start again");
}

#[test]
fn a_consumer_holds_the_files_rows_whether_it_reads_often_or_once() {
    let rig = Rig::synced(Spec { bluejeans_users: 1, zoom_users: 1, ..Spec::default() });
    assert!(public_tables(&rig).len() >= 8);
    let (mut often, mut once) = (following(&rig), following(&rig));
    let edits: [fn(&mut World); 4] = [
        |world| world.users[0].meetings[0].title = "A\0 \"new\"\ntitle".into(),
        |world| world.users[1].meetings.iter_mut().for_each(|meeting| meeting.cancelled = true),
        |world| _ = world.add_past(0, hours_ago(3)),
        |world| world.users[0].meetings[0].invitees = vec!["someone@example.com".into()],
    ];
    for edit in edits {
        edit(&mut rig.world());
        rig.ok("sync");
        assert!(!often.catch_up(&rig).is_empty());
    }
    let purged = rig.email(0);
    rig.ok(&format!("users remove {purged} --purge"));
    assert!(often.catch_up(&rig).iter().all(|line| line["op"] == "delete"));
    once.catch_up(&rig);
}

#[test]
fn a_pass_with_nothing_new_yields_no_line() {
    for kind in BOTH {
        let rig = Rig::synced(spec(kind));
        let consumer = following(&rig);
        std::thread::sleep(millis(1100));
        for line in ["sync", "sync --full"] {
            rig.ok(line);
            assert_eq!(consumer.pending(&rig), [] as [serde_json::Value; 0], "{line}");
        }
    }
}

#[test]
fn the_first_output_can_be_resumed_after_the_file_has_changed() {
    let rig = Rig::synced(spec(BlueJeans));
    let mut consumer = Consumer::default();
    let lines = consumer.pending(&rig);
    assert!(lines.iter().all(|line| line["op"] == "upsert"));
    consumer.apply(&lines[..lines.len() / 2]);
    rig.ok(&format!("users remove {} --purge", rig.email(0)));
    rig.edit("UPDATE users SET name = 'Changed by another program'");
    consumer.catch_up(&rig);
}

#[test]
fn a_cursor_from_another_file_or_from_before_a_restore_is_refused() {
    let rig = Rig::synced(solo(BlueJeans, 1, 3, 0));
    let at_backup = following(&rig);
    assert_refused(&Rig::synced(solo(BlueJeans, 1, 3, 0)), &at_backup, "another meetings.db");

    rig.ok("backup backup");
    rig.reader().execute("VACUUM INTO ?", [rig.path("copy.db").to_str()]).unwrap();
    rig.world().add_past(0, hours_ago(2));
    rig.sync();
    let later = following(&rig);
    for source in ["copy.db", "backup/meetings.db"] {
        rig.lose("meetings.db");
        fs::copy(rig.path(source), rig.path("data/meetings.db")).unwrap();
        assert_refused(&rig, &later, "restore");
        rig.world().add_past(0, hours_ago(4));
        rig.sync();
        assert_refused(&rig, &later, "restore");
    }
    assert_refused(&rig, &at_backup, "restore");
    assert!(following(&rig).pending(&rig).is_empty());
    assert_has(&rig.exits(2, "changes --after yesterday"), "not a cursor");
}

#[test]
fn an_old_cursor_is_refused_and_the_log_is_pruned() {
    let rig = Rig::synced(solo(BlueJeans, 1, 1, 0));
    let old = following(&rig);
    rig.edit("DELETE FROM participants; UPDATE change_log SET logged = logged - 31 * 86400");
    rig.ok("sync");
    assert_eq!(rig.count("change_log WHERE deleted"), 0);
    assert_refused(&rig, &old, "older than retention.changes");

    let idle = following(&rig);
    rig.set("retention.changes", "1s");
    std::thread::sleep(millis(2000));
    assert_refused(&rig, &idle, "older than retention.changes");
}

#[test]
#[ignore = "needs Python"]
fn the_consumer_in_the_docs_works() {
    let rig = Rig::synced(spec(BlueJeans));
    let page = include_str!("../../../docs/downstream.md");
    let script = page.split("```python\n").nth(1).unwrap().split("```").next().unwrap();
    assert!(script.lines().count() <= 10);
    let binary = std::path::Path::new(env!("CARGO_BIN_EXE_meetsync"));
    let path = format!("{}:/usr/bin:/usr/local/bin", binary.parent().unwrap().display());
    let consume = || {
        let mut python = Command::new("python3");
        python.args(["-c", script]).current_dir(rig.path("")).env_clear().env("PATH", &path);
        expect(0, python.output().unwrap());
        let copy = rusqlite::Connection::open(rig.path("copy.db")).unwrap();
        let copied = rows(&copy, "SELECT id FROM copy WHERE tbl = 'participants' ORDER BY id");
        assert_eq!(copied, rig.rows("SELECT id FROM participants ORDER BY id"));
    };
    consume();
    rig.ok(&format!("users remove {} --purge", rig.email(0)));
    consume();
}
