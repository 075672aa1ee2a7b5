//! `meetsync publish`.

use std::fs;

use super::replica::{assert_replicated, next_transaction, server_for};
use super::server::PASSWORD;
use crate::harness::*;

fn both_providers() -> Spec {
    Spec { bluejeans_users: 2, zoom_users: 2, ..Spec::default() }
}

#[test]
fn it_says_what_is_wrong_with_the_url() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    assert_has(&rig.exits(2, "publish"), "set postgres.url");
    rig.write("url", format!("postgresql://mirror:{PASSWORD}@127.0.0.1/x?sslmode=always"));
    rig.set("postgres.url_file", "url");
    let error = rig.exits(2, "publish");
    assert_has(&error, "sslmode must be");
    assert!(!error.contains(PASSWORD));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tables_and_views_give_the_same_answers_with_native_types() {
    let rig = Rig::synced(both_providers());
    let server = server_for(&rig);
    // What makes the views' rarer branches answer.
    rig.edit(
        "UPDATE participants SET email = 'ÉVA@Example.com', name = iif(id % 2, 'éva', 'Zed')
         WHERE meeting_id % 5 = 0;
         UPDATE participants SET email = NULL, name = NULL WHERE id % 11 = 0;
         UPDATE meeting_history SET started_at = NULL WHERE id = 3;
         UPDATE users SET connection = 'account', created_at = NULL WHERE id % 2 = 0;
         INSERT INTO sync_failures (user_id, stream, source_id, item_at, error, permanent,
                                    first_failed_at, last_failed_at)
         SELECT user_id, 'meeting_history', id, starts_at, 'refused', 0, starts_at, starts_at
         FROM occurrences WHERE id % 7 = 0 AND user_id != 2",
    );
    assert_eq!(rig.json("publish")["full_load"], true);
    assert_replicated(&rig, &server);
    for view in rig.rows("SELECT name FROM sqlite_master WHERE type = 'view'") {
        assert!(rig.count(&view) > 0, "{view} was compared while empty");
    }

    let columns = |test: &str| {
        let sql = format!(
            "SELECT string_agg(DISTINCT column_name || ' ' || data_type, ', ')
             FROM information_schema.columns WHERE table_schema = 'meetsync' AND ({test})"
        );
        server.sql(&sql).unwrap()
    };
    assert_eq!(columns(r"column_name LIKE '%\_at' AND udt_name != 'timestamptz'"), "");
    assert_eq!(
        columns("column_name IN ('raw', 'user_id', 'is_moderator', 'permanent', 'size_bytes')"),
        "is_moderator boolean, permanent boolean, raw jsonb, size_bytes bigint, user_id bigint"
    );
    let uncommented = "SELECT attname FROM pg_attribute a JOIN pg_class c ON c.oid = attrelid
         WHERE relnamespace = 'meetsync'::regnamespace AND relkind = 'r' AND attnum > 0
           AND relname != 'meetsync_state' AND col_description(c.oid, attnum) IS NULL";
    assert_eq!(server.sql(uncommented).unwrap(), "");
    let keys = "SELECT string_agg(contype, '' ORDER BY contype) FROM pg_constraint
                WHERE conrelid = 'meetsync.recordings'::regclass";
    assert_eq!(server.sql(keys).unwrap(), "ffpu");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn later_rounds_send_only_changes_and_no_text_blocks_them() {
    let rig = Rig::synced(both_providers());
    let server = server_for(&rig);
    let awkward = "NUL \0, tab \t, \\N, 'quote'\n\\.\n🦀";
    rig.world().users[0].meetings[0].title = awkward.into();
    rig.ok("sync");
    rig.ok("publish");
    assert_replicated(&rig, &server);

    let before = next_transaction(&server);
    assert_eq!(rig.json("publish")["rows_written"], 0);
    assert_eq!(next_transaction(&server), before);

    rig.world().users[0].meetings[1].title = awkward.into();
    rig.world().add_past(1, hours_ago(2));
    rig.ok("sync");
    rig.ok(&format!("users remove {} --purge", rig.email(2)));
    let published = rig.json("publish");
    assert_eq!(published["full_load"], false);
    assert!((1..50).contains(&published["rows_written"].as_u64().unwrap()), "{published}");
    assert_replicated(&rig, &server);

    rig.edit("UPDATE users SET email = hex(randomblob(9000)), raw = '{cut'");
    assert_eq!(rig.json("publish")["rows_written"], 3);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn what_is_lost_is_loaded_again_and_what_is_others_stays() {
    let rig = Rig::synced(spec(BlueJeans));
    let server = server_for(&rig);
    rig.ok("publish");
    rig.ok("backup backup");
    server
        .sql(
            "CREATE ROLE analyst; GRANT USAGE ON SCHEMA meetsync TO analyst;
             GRANT SELECT ON ALL TABLES IN SCHEMA meetsync TO analyst;
             CREATE VIEW meetsync.theirs AS SELECT * FROM meetsync.attendance;
             CREATE TABLE meetsync.notes (user_id bigint REFERENCES meetsync.users ON DELETE CASCADE);
             INSERT INTO meetsync.notes VALUES (1); GRANT SELECT ON meetsync.theirs TO analyst",
        )
        .unwrap();
    let reloads = || {
        assert_eq!(rig.json("publish")["full_load"], true);
        assert_replicated(&rig, &server);
    };
    for damage in [
        "DELETE FROM meetsync.meetsync_state; UPDATE meetsync.users SET name = 'wrong'",
        "DROP TABLE meetsync.meetsync_state",
        "TRUNCATE meetsync.participants",
        "DROP TABLE meetsync.recording_files CASCADE",
        "ALTER TABLE meetsync.participants DROP device",
    ] {
        server.sql(damage).unwrap();
        reloads();
    }

    rig.world().add_past(0, hours_ago(2));
    rig.ok("sync");
    rig.ok("publish");
    rig.lose("meetings.db");
    fs::copy(rig.path("backup/meetings.db"), rig.path("data/meetings.db")).unwrap();
    reloads();
    let theirs = "SELECT user_id FROM meetsync.notes; SET ROLE analyst;
                  SELECT count(*) > 0 FROM meetsync.theirs, meetsync.users, meetsync.usage_daily";
    assert_eq!(server.sql(theirs).unwrap(), "1\nt");

    server.sql("DROP SCHEMA meetsync CASCADE").unwrap();
    reloads();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_schema_that_is_not_ours_is_left_alone() {
    let (first, second) = (Rig::synced(spec(BlueJeans)), Rig::synced(solo(Zoom, 1, 2, 1)));
    let server = server_for(&first);
    second.set("postgres.url", server.url());
    first.ok("publish");
    server.sql("DELETE FROM meetsync.meetsync_state").unwrap();
    assert_has(&second.exits(1, "publish"), "another installation");
    assert_replicated(&first, &server);
    second.ok("publish --take-over");
    assert_replicated(&second, &server);
    assert_has(&first.exits(1, "publish"), "another installation");

    let odd = r#""Odd ""name""; --""#;
    server
        .sql(&format!(
            "REVOKE CREATE ON DATABASE reports FROM mirror; CREATE SCHEMA {odd} AUTHORIZATION mirror;
             CREATE TABLE {odd}.users AS SELECT 7 AS id"
        ))
        .unwrap();
    first.set("postgres.schema", "absent");
    assert_has(&first.exits(1, "publish"), "grant it CREATE");
    first.set("postgres.schema", r#"Odd "name"; --"#);
    assert_has(&first.exits(1, "publish --take-over"), "users that meetsync did not make");
    assert_eq!(server.sql(&format!("TABLE {odd}.users; DROP TABLE {odd}.users")).unwrap(), "7");
    first.ok("publish");
    assert_eq!(server.sql(&format!("SELECT count(*) FROM {odd}.users")).unwrap(), "2");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn publishers_that_start_together_take_turns() {
    let rig = Rig::synced(spec(BlueJeans));
    let server = server_for(&rig);
    let racers = [(); 3].map(|()| rig.spawn("publish"));
    let said = racers.map(|racer| expect(0, racer.wait_with_output().unwrap()));
    assert_eq!(said.iter().filter(|said| said.starts_with("Loaded")).count(), 1, "{said:?}");
    assert_replicated(&rig, &server);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn loads_merges_and_deletes_of_many_batches_are_whole() {
    let rig = Rig::synced(solo(BlueJeans, 0, 1, 0));
    let server = server_for(&rig);
    rig.edit(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 40000)
         INSERT INTO participants (meeting_id, name, in_waiting_room, first_seen_at, updated_at)
         SELECT h.id, 'Guest ' || i, 0, first_seen_at, updated_at FROM n, meeting_history h",
    );
    let summary = "SELECT count(*), sum(id), sum(length(name)) FROM";
    for (in_file, in_mirror) in [
        ("", "SELECT"),
        ("UPDATE participants SET name = 'Renamed' WHERE id % 5 = 0", "SELECT"),
        ("DELETE FROM participants WHERE id % 2 = 0", "SELECT"),
        ("DELETE FROM participants WHERE id % 3 = 0", "TRUNCATE meetsync.meetsync_state"),
    ] {
        rig.edit(in_file);
        server.sql(in_mirror).unwrap();
        rig.ok("publish");
        let mirrored = server.sql(&format!("{summary} meetsync.participants")).unwrap();
        assert_eq!(mirrored, rig.value(&format!("{summary} participants")));
    }
}
