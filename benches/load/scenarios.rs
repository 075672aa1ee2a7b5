//! The loads, and what is measured on each. `docs/performance.md` has the results.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use rusqlite::Connection;
use rustix::process::Signal;

use crate::serve::{Load, Order, Service};
use crate::site::{Daemon, Site};

pub const STANDARD: Load = Load {
    service: Service::BlueJeans,
    users: 128,
    each: (10, 200, 10),
    first_user: (0, 0),
    latency_ms: 50,
    rate_limit: None,
};
const IN_FLIGHT: f64 = 32.0;
const VIEWS: [&str; 9] = [
    "host_activity",
    "upcoming_meetings",
    "usage_daily",
    "attendance",
    "planned_vs_held",
    "absent_invitees",
    "recording_links",
    "storage_per_user",
    "freshness",
];

/// The least time that this many requests can take at the standard latency.
pub fn limit(requests: i64) -> f64 {
    requests as f64 * STANDARD.latency_ms as f64 / 1000.0 / IN_FLIGHT
}

fn per_user(requests: i64, load: Load) -> f64 {
    requests as f64 / load.users as f64
}

pub fn standard() -> Result<()> {
    let site = Site::imported(STANDARD)?;
    let (cost, requests) = site.sync()?;
    let size = site.path("data/meetings.db").metadata()?.len() as f64 / f64::from(1 << 20);
    println!(
        "first sync: {cost}; {requests} requests, whose limit is {:.2} s; a file of {size:.1} MiB",
        limit(requests)
    );
    sleep(Duration::from_secs(1));
    let since = meetsync::Timestamp::now();
    let (cost, requests) = site.sync()?;
    let tables = [
        "users",
        "scheduled_meetings",
        "invitees",
        "occurrences",
        "meeting_history",
        "participants",
        "recordings",
        "recording_files",
    ];
    let written = tables
        .iter()
        .map(|table| site.count(&format!("{table} WHERE updated_at >= '{since}'")))
        .sum::<Result<i64>>()?;
    println!(
        "quiet pass: {cost}; {:.2} requests a user; {written} mirrored rows written",
        per_user(requests, STANDARD)
    );
    Ok(())
}

pub fn heavy() -> Result<()> {
    let load = Load { users: 1, each: (10, 0, 0), first_user: (20_000, 1000), ..STANDARD };
    let (cost, requests) = Site::imported(load)?.sync()?;
    println!("alone: {cost}; {requests} requests, whose limit is {:.2} s", limit(requests));

    let mut site = Site::imported(Load { users: 5, each: STANDARD.each, ..load })?;
    site.order(&Order::TokenLifetime { seconds: 2 })?;
    site.make_tokens_due()?;
    let (lapsed, refreshes) = (site.stat("lapsed_tokens")?, site.stat("refreshes")?);
    let events = site.daemon()?.read_until("pass_finished")?;
    site.check_rows()?;
    let sql = "SELECT 'bluejeans:' || source_id FROM users WHERE id = (SELECT user_id
               FROM recordings GROUP BY 1 HAVING count(*) > 100)";
    let heavy: String = site.reader()?.query_row(sql, [], |row| row.get(0))?;
    let slowest = |of_heavy| {
        let runs = events.iter().filter(|event| {
            event["event"] == "stream_synced" && (event["user"] == heavy) == of_heavy
        });
        runs.filter_map(|event| event["duration_ms"].as_u64()).max().unwrap_or(0)
    };
    println!(
        "beside four standard users: it took {} ms, and they at most {} ms; of {} rotations of \
         2-second tokens, {} were late",
        slowest(true),
        slowest(false),
        site.stat("refreshes")? - refreshes,
        site.stat("lapsed_tokens")? - lapsed
    );
    Ok(())
}

pub fn rate() -> Result<()> {
    for (rate, users) in [(10, 6), (200, 100)] {
        let site = Site::imported(Load { users, rate_limit: Some(rate), ..STANDARD })?;
        sleep(Duration::from_secs(1));
        let (cost, requests) = site.sync()?;
        let share = 100.0 * requests as f64 / cost.seconds / f64::from(rate);
        println!(
            "at {rate} a second: {share:.1}% of the rate over {requests} requests; {} answered 429",
            site.stat("rate_limited")?
        );
    }
    Ok(())
}

pub fn zoom() -> Result<()> {
    requests_of(Service::Zoom)
}

pub fn webex() -> Result<()> {
    requests_of(Service::Webex)
}

fn requests_of(service: Service) -> Result<()> {
    for meetings in [2, 10] {
        let load = Load { service, users: 16, each: (meetings, 200, 10), ..STANDARD };
        let site = Site::imported(load)?;
        let ((cost, first), (_, quiet)) = (site.sync()?, site.sync()?);
        println!(
            "{meetings} scheduled meetings: first sync {:.0} requests a user ({cost}; limit \
             {:.2} s); quiet pass {:.1}",
            per_user(first, load),
            limit(first),
            per_user(quiet, load)
        );
    }
    Ok(())
}

fn first_sync_of(users: usize) -> Result<Site> {
    let site = Site::imported(Load { users, each: (2, 100, 1), latency_ms: 0, ..STANDARD })?;
    let ((cost, _), (meetings, participants)) =
        (site.sync()?, (site.count("meeting_history")?, site.count("participants")?));
    let (per_row, size) = (
        cost.cpu_seconds * 1e6 / (meetings + participants) as f64,
        site.path("data/meetings.db").metadata()?.len() >> 20,
    );
    println!(
        "{users} users, {meetings} meetings, {participants} participants: {cost}; {per_row:.1} \
         µs of CPU a row; a file of {size} MiB"
    );
    Ok(site)
}

pub fn scale() -> Result<()> {
    first_sync_of(1000)?;
    let mut site = first_sync_of(10_000)?;
    for line in ["status", "status --json", "export participants", "report --output report.html"] {
        println!("{line}: {}", site.run(line)?);
    }
    let day = chrono::Utc::now().date_naive() - chrono::Days::new(30);
    let by_user = VIEWS.map(|view| format!("{view} WHERE user_id = 5000"));
    for query in by_user.into_iter().chain([format!("usage_daily WHERE day = '{day}'")]) {
        let (started, db) = (Instant::now(), site.reader()?);
        let rows =
            db.prepare(&format!("SELECT * FROM {query}"))?.query_map([], |_| Ok(()))?.count();
        println!("{query}: {rows} rows in {:.1} ms", started.elapsed().as_secs_f64() * 1000.0);
    }

    // A full sync, while every token lasts a minute.
    site.order(&Order::TokenLifetime { seconds: 60 })?;
    site.make_tokens_due()?;
    let overdue = "UPDATE sync_state SET attempted_at = NULL, full_at = '2000-01-01T00:00:00Z'";
    Connection::open(site.path("data/meetings.db"))?.execute_batch(overdue)?;
    let (lapsed, refreshes, started) =
        (site.stat("lapsed_tokens")?, site.stat("refreshes")?, Instant::now());
    let mut daemon = site.daemon()?;
    println!("ready {} ms after starting", started.elapsed().as_millis());
    daemon.read_until("pass_finished")?;
    site.check_rows()?;
    println!(
        "the daemon's full sync: {} s, {:.1} MiB; of {} rotations of 60-second tokens, {} were late",
        started.elapsed().as_secs(),
        daemon.process.memory_mib("VmHWM")?,
        site.stat("refreshes")? - refreshes,
        site.stat("lapsed_tokens")? - lapsed
    );
    Ok(())
}

pub fn idle() -> Result<()> {
    let site = Site::imported(Load { users: 1000, each: (1, 20, 1), latency_ms: 0, ..STANDARD })?;
    let mut daemon = site.daemon()?;
    daemon.read_until("pass_finished")?;
    let rest = |daemon: &Daemon, when: &str| {
        // Long enough for idle connections to close.
        sleep(Duration::from_secs(65));
        let (process, before) = (&daemon.process, daemon.process.cpu_seconds()?);
        sleep(Duration::from_secs(30));
        println!(
            "{when}: {:.1} MiB, {:.2}% of a core, {} descriptors, a WAL of {} bytes, {} rows in \
             sync_runs",
            process.memory_mib("VmRSS")?,
            (process.cpu_seconds()? - before) / 0.3,
            process.descriptors()?,
            site.path("data/meetings.db-wal").metadata()?.len(),
            site.count("sync_runs")?
        );
        anyhow::Ok(())
    };
    for pass in 1..=1000 {
        daemon.process.signal(Signal::USR1)?;
        daemon.read_until("pass_finished")?;
        if [20, 1000].contains(&pass) {
            rest(&daemon, &format!("after {pass} passes"))?;
        } else if pass % 250 == 0 {
            println!("at pass {pass}: {:.1} MiB", daemon.process.memory_mib("VmRSS")?);
        }
    }
    site.check_rows()
}
