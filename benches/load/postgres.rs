//! The first load of PostgreSQL, against psql's `\copy` of the same rows into the same tables.
//!
//! `MEETSYNC_BENCH_MEETINGS` sets the size, for a shorter run.

use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};
use rusqlite::Connection;

use crate::postgres_server::Server;
use crate::process::Process;
use crate::serve::{Load, Service};
use crate::site::Site;

const MEETINGS: i64 = 1_000_000;
const SEED: Load = Load {
    service: Service::BlueJeans,
    users: 10,
    each: (0, 100, 0),
    first_user: (0, 0),
    latency_ms: 0,
    rate_limit: None,
};
const TABLES: [&str; 2] = ["meeting_history", "participants"];

pub fn first_load() -> Result<()> {
    let meetings = match std::env::var("MEETSYNC_BENCH_MEETINGS") {
        Ok(count) => count.parse()?,
        Err(_) => MEETINGS,
    };
    let (site, server) = (Site::imported(SEED)?, Server::new("max_wal_size = 4GB")?);
    site.sync()?;
    multiply(&site, meetings)?;
    let config = std::fs::read_to_string(site.path("config.toml"))?;
    let section = format!("[postgres]\nurl = \"{}\"\n", server.url());
    std::fs::write(site.path("config.toml"), config + &section)?;

    let ours = site.run("publish")?;
    check_rows(&site, &server)?;
    let (meetings, participants) = (site.count(TABLES[0])?, site.count(TABLES[1])?);
    println!("publish of {meetings} meetings and {participants} participants: {ours}");

    let transactions = || server.sql("SELECT pg_snapshot_xmax(pg_current_snapshot())");
    // Autovacuum's own work would count too.
    server.sql("ALTER SYSTEM SET autovacuum = off")?;
    server.sql("SELECT pg_reload_conf()")?;
    sleep(Duration::from_secs(1));
    let (before, idle) = (transactions()?, site.run("publish")?);
    ensure!(transactions()? == before, "a publish with nothing new wrote to the server");
    println!("publish with nothing new: {idle}; no write");

    let with_keys = copy_with_psql(&site, &server)?;
    check_rows(&site, &server)?;
    let ratio = ours.seconds / with_keys;
    println!(
        "psql's \\copy into the same tables: {with_keys:.2} s; publish takes {ratio:.2} x that"
    );
    Ok(())
}

/// Repeats the synced meetings, with their participants, until there are `wanted`.
fn multiply(site: &Site, wanted: i64) -> Result<()> {
    let db = Connection::open(site.path("data/meetings.db"))?;
    let synced = site.count(TABLES[0])?;
    let columns = |table: &str, set_apart: &str| {
        let sql = "SELECT group_concat(name) FROM pragma_table_info(?) WHERE name NOT IN ('id', ?)";
        db.query_row(sql, [table, set_apart], |row| row.get::<_, String>(0))
    };
    let (history, people) = (columns(TABLES[0], "source_id")?, columns(TABLES[1], "meeting_id")?);
    db.execute_batch("BEGIN")?;
    for round in 1..wanted / synced {
        db.execute_batch(&format!(
            "INSERT INTO meeting_history (id, source_id, {history})
             SELECT id + {round} * {synced}, source_id || '-{round}', {history}
             FROM meeting_history WHERE id <= {synced} ORDER BY id;
             INSERT INTO participants (meeting_id, {people})
             SELECT meeting_id + {round} * {synced}, {people}
             FROM participants WHERE meeting_id <= {synced}"
        ))?;
    }
    Ok(db.execute_batch("COMMIT; PRAGMA wal_checkpoint(TRUNCATE)")?)
}

/// Writes the rows to files, empties the tables, and times loading them again.
fn copy_with_psql(site: &Site, server: &Server) -> Result<f64> {
    let copy = |direction: &str| {
        let mut psql = server.psql("reports");
        psql.current_dir(site.path("")).stdout(Stdio::null()).arg("--single-transaction");
        for table in TABLES {
            psql.args(["-c", &format!("\\copy meetsync.{table} {direction} '{table}.txt'")]);
        }
        Process::measure(&mut psql)
    };
    copy("TO")?;
    server.sql("TRUNCATE meetsync.meeting_history CASCADE")?;
    server.sql("CHECKPOINT")?;
    Ok(copy("FROM")?.seconds)
}

fn check_rows(site: &Site, server: &Server) -> Result<()> {
    for table in TABLES {
        let mirrored: i64 =
            server.sql(&format!("SELECT count(*) FROM meetsync.{table}"))?.parse()?;
        ensure!(mirrored == site.count(table)?, "{table} differs from the file");
    }
    Ok(())
}
