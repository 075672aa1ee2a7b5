//! The feed's rules, on a small schema of its own.

use std::time::Duration;

use rusqlite::Connection;
use rusqlite::backup::Backup;
use serde_json::Value;

use super::*;
use crate::model::{DAY, Timestamp};
use crate::support::sqlite::rows;

const MONTH: Duration = Duration::from_secs(30 * DAY as u64);
const SCHEMA: &str = "
    CREATE TABLE teams (
        id     INTEGER PRIMARY KEY AUTOINCREMENT,
        name   TEXT, -- public
        digest TEXT  -- internal
    );
    CREATE TABLE players (
        id      INTEGER PRIMARY KEY AUTOINCREMENT,
        team_id INTEGER REFERENCES teams ON DELETE CASCADE, -- for whom
        fan_of  INTEGER REFERENCES teams ON DELETE SET NULL -- whom they like
    );";

fn file() -> Connection {
    let db = Connection::open_in_memory().unwrap();
    db.execute_batch(SCHEMA).unwrap();
    create(&db).unwrap();
    db.execute_batch("PRAGMA foreign_keys = ON; INSERT INTO teams (name) VALUES ('first')")
        .unwrap();
    db
}

fn read(db: &Connection, after: Option<&Cursor>) -> Result<Vec<Value>, Lost> {
    let mut out = Vec::new();
    write_lines(db, after, MONTH, &mut out).map_err(|error| error.downcast::<Lost>().unwrap())?;
    Ok(serde_json::Deserializer::from_slice(&out).into_iter().map(Result::unwrap).collect())
}

fn cursor_of(line: &Value) -> Cursor {
    line["cursor"].as_str().unwrap().parse().unwrap()
}

fn latest(db: &Connection) -> Cursor {
    cursor_of(read(db, None).unwrap().last().unwrap())
}

fn edit(db: &Connection, random: &mut fastrand::Rng) {
    let mut any = |table: &str| {
        let pick = random.u8(..);
        format!("(SELECT id FROM {table} ORDER BY (id * {pick}) % 17 LIMIT 1)")
    };
    let (team, other, player) = (any("teams"), any("teams"), any("players"));
    let sql = match random.u8(..10) {
        0 | 1 => "INSERT INTO teams (name) VALUES ('new')".into(),
        2..=4 => format!("INSERT INTO players (team_id, fan_of) VALUES ({team}, {other})"),
        5 => format!("UPDATE teams SET name = name || '+' WHERE id = {team}"),
        6 | 7 => format!("UPDATE players SET team_id = {team} WHERE id = {player}"),
        8 => format!("DELETE FROM players WHERE id = {player}"),
        _ => format!("DELETE FROM teams WHERE id = {team}"),
    };
    db.execute_batch(&sql).unwrap();
}

fn apply(consumer: &Connection, line: &Value) {
    let (table, id, row) = (line["table"].as_str().unwrap(), &line["id"], &line["row"]);
    let values = match (line["op"].as_str().unwrap(), table) {
        ("delete", _) => {
            return consumer
                .execute_batch(&format!("DELETE FROM {table} WHERE id = {id}"))
                .unwrap();
        }
        (_, "teams") => format!("'{}', NULL", row["name"].as_str().unwrap()),
        _ => format!("{}, {}", row["team_id"], row["fan_of"]),
    };
    consumer.execute_batch(&format!("REPLACE INTO {table} VALUES ({id}, {values})")).unwrap();
}

fn contents(db: &Connection) -> Vec<String> {
    let sql = "SELECT json_array(id, name) FROM teams
               UNION ALL SELECT json_array(id, team_id, fan_of) FROM players";
    rows(db, sql, [], |row| row.get(0)).unwrap()
}

#[test]
fn a_consumer_with_strict_foreign_keys_may_stop_at_any_line() {
    for seed in 0..30 {
        let (db, mut random) = (file(), fastrand::Rng::with_seed(seed));
        let consumer = Connection::open_in_memory().unwrap();
        let strict = SCHEMA.replace("CASCADE", "NO ACTION").replace("SET NULL", "NO ACTION");
        consumer.execute_batch(&format!("PRAGMA foreign_keys = ON; {strict}")).unwrap();
        let mut cursor = None;
        for round in 1..=12 {
            (0..random.u8(..15)).for_each(|_| edit(&db, &mut random));
            let lines = read(&db, cursor.as_ref()).unwrap();
            let to_the_end = round % 4 == 0;
            let taken = if to_the_end { lines.len() } else { random.usize(..=lines.len()) };
            for line in &lines[..taken] {
                apply(&consumer, line);
                cursor = Some(cursor_of(line));
            }
            if to_the_end {
                assert_eq!(contents(&consumer), contents(&db), "seed {seed}");
                assert_eq!(read(&db, cursor.as_ref()), Ok(vec![]), "seed {seed}");
            }
        }
    }
}

#[test]
fn only_a_new_value_in_a_public_column_is_a_change_and_a_row_has_one_entry() {
    let db = file();
    let cursor = latest(&db);
    db.execute_batch("UPDATE teams SET digest = 'x'; UPDATE teams SET name = name").unwrap();
    assert_eq!(read(&db, Some(&cursor)), Ok(vec![]));
    db.execute_batch("UPDATE teams SET name = 'a'; UPDATE OR FAIL teams SET name = 'b'").unwrap();
    let lines = read(&db, Some(&cursor)).unwrap();
    assert_eq!(lines.len(), 1);
    assert_eq!(lines[0]["row"], serde_json::json!({"id": 1, "name": "b"}));
    assert_eq!(db.query_row("SELECT count(*) FROM change_log", [], |row| row.get(0)), Ok(1));
}

#[test]
fn a_copy_refuses_a_later_cursor_however_far_it_grows() {
    for change in ["INSERT INTO teams (name) VALUES ('x')", "UPDATE teams SET name = name || 'x'"] {
        let (db, mut copy) = (file(), Connection::open_in_memory().unwrap());
        Backup::new(&db, &mut copy).unwrap().step(-1).unwrap();
        db.execute_batch(change).unwrap();
        let cursor = latest(&db);
        assert_eq!(read(&copy, Some(&cursor)), Err(Lost::Foreign));
        begin_epoch(&copy).unwrap();
        for _ in 0..3 {
            copy.execute_batch(change).unwrap();
            assert_eq!(read(&copy, Some(&cursor)), Err(Lost::Foreign));
        }
        begin_epoch(&db).unwrap();
        assert_eq!(read(&db, Some(&cursor)), Ok(vec![]));
    }
}

#[test]
fn pruning_loses_only_the_cursors_that_needed_what_went() {
    let db = file();
    let behind = latest(&db);
    db.execute_batch("UPDATE teams SET name = 'renamed'").unwrap();
    let current = latest(&db);
    begin_epoch(&db).unwrap();
    prune(&db, MONTH, Timestamp::now() + 29 * DAY).unwrap();
    assert_eq!(read(&db, Some(&behind)).unwrap().len(), 1);
    prune(&db, MONTH, Timestamp::now() + 31 * DAY).unwrap();
    assert_eq!(read(&db, Some(&behind)), Err(Lost::Expired));
    assert_eq!(read(&db, Some(&current)), Ok(vec![]));

    let aged = Cursor { issued_at: Timestamp::now() - 31 * DAY, ..current };
    assert_eq!(read(&db, Some(&aged)), Err(Lost::Expired));
}
