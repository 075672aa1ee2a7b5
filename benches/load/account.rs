//! A whole Zoom account: the sandbox's made-up company.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use crate::scenarios::{STANDARD, limit};
use crate::serve::{Load, Order, Service};
use crate::site::{Daemon, Site};

pub const COMPANY: Load =
    Load { service: Service::Company { days: 150 }, users: 200, each: (0, 0, 0), ..STANDARD };
const CLASSES: [&str; 3] = ["light", "medium", "heavy"];
/// Pro's limit on Medium calls, which are most of a first sync.
const PRO_RATE: u32 = 20;
const PATIENCE: Duration = Duration::from_secs(300);

fn by_class(site: &Site) -> Result<[i64; 3]> {
    let [light, medium, heavy] = CLASSES.map(|class| site.stat(&format!("account_app/{class}")));
    Ok([light?, medium?, heavy?])
}

fn wait_until(
    what: &str,
    pause: Duration,
    mut condition: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let started = Instant::now();
    while !condition()? {
        ensure!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        sleep(pause);
    }
    Ok(())
}

fn edit(site: &Site, sql: &str) -> Result<()> {
    Ok(Connection::open(site.path("data/meetings.db"))?.execute_batch(sql)?)
}

pub fn first_sync() -> Result<()> {
    let site = Site::start(COMPANY)?;
    let ((cost, first), meetings) = (site.sync()?, site.stat("past_meetings")?);
    println!(
        "first sync: all {meetings} meetings; {cost}; {first} requests ({:.2} a meeting), whose limit is {:.2} s",
        first as f64 / meetings as f64,
        limit(first)
    );
    println!("quiet pass: {} requests for {} users", site.sync()?.1, site.count("users")?);

    let overdue = "SET attempted_at = NULL, full_at = '2000-01-01T00:00:00Z'";
    edit(&site, &format!("UPDATE sync_state {overdue}; UPDATE sync_accounts {overdue}"))?;
    let before = site.stat("requests")?;
    site.daemon()?.read_until("pass_finished")?;
    site.check_rows()?;
    let full = site.stat("requests")? - before;
    println!(
        "the daemon's full sync: {full} requests, {:.2} of the first sync's",
        full as f64 / first as f64
    );

    for users in [200, 2000] {
        let (cost, requests) = Site::start(Load { users, latency_ms: 0, ..COMPANY })?.sync()?;
        println!("{users} users with no latency: {cost}; {requests} requests");
    }
    Ok(())
}

/// `MEETSYNC_BENCH_USERS` makes it shorter.
pub fn under_pro_limits() -> Result<()> {
    let users =
        std::env::var("MEETSYNC_BENCH_USERS").map_or(Ok(COMPANY.users), |users| users.parse())?;
    let site = Site::start(Load { users, rate_limit: Some(PRO_RATE), ..COMPANY })?;
    let (cost, _) = site.sync()?;
    let share = 100.0 * by_class(&site)?[1] as f64 / cost.seconds / f64::from(PRO_RATE);
    let newest = "started_at > strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-7 days')";
    let ahead = site.count(&format!(
        "meeting_history WHERE NOT {newest} AND id < (SELECT max(id) FROM meeting_history WHERE {newest})"
    ))?;
    println!(
        "{users} users: {cost}; {share:.1}% of the Medium rate; {} answered 429; of {} older meetings, {ahead} \
         were stored before the newest week was complete",
        site.stat("rate_limited")?,
        site.count(&format!("meeting_history WHERE NOT {newest}"))?
    );
    Ok(())
}

/// The backfill is held to Pro's limits, so events have to overtake it.
pub fn webhooks() -> Result<()> {
    let mut site = Site::start(Load { rate_limit: Some(PRO_RATE), ..COMPANY })?;
    let daemon = site.daemon()?;
    wait_until("the backfill is under way", Duration::from_millis(100), || {
        Ok(site.count("meeting_history")? > 0)
    })?;
    let mut waits = Vec::new();
    for _ in 0..100 {
        let sent = Instant::now();
        let id = site.order(&Order::Hold { meetings: 1, url: daemon.webhook_url() })?;
        let stored = format!("meeting_history WHERE source_id = '{id}'");
        wait_until("the meeting is stored", Duration::from_millis(5), || {
            Ok(site.count(&stored)? > 0)
        })?;
        waits.push(sent.elapsed());
    }
    ensure!(
        site.count("sync_accounts WHERE stream = 'meeting_history' AND covered_until IS NULL")?
            == 1,
        "the backfill ended first"
    );
    waits.sort();
    println!(
        "from event to row, of 100: median {:.0?}, 99th {:.0?}, slowest {:.0?}",
        waits[49], waits[98], waits[99]
    );
    Ok(())
}

pub fn day() -> Result<()> {
    day_of(1000)
}

pub fn large_day() -> Result<()> {
    day_of(10_000)
}

/// About two meetings a user and day, a tenth of them recorded. Each of 48 rounds holds half an
/// hour's meetings, and then moves every stored run half an hour back, so that the schedule fires.
fn day_of(users: usize) -> Result<()> {
    let mut site = Site::start(Load {
        service: Service::Company { days: 28 },
        users,
        each: (0, 50, 5),
        latency_ms: 0,
        ..STANDARD
    })?;
    println!("first sync of {} meetings: {}", site.stat("past_meetings")?, site.sync()?.0);
    let config = fs::read_to_string(site.path("config.toml"))?;
    let (settings, _) = config.split_once("[schedule]").context("no schedule")?;
    // The default lines, less the quarter hours, at which only the users would be listed.
    fs::write(
        site.path("config.toml"),
        format!("{settings}[schedule]\nscheduled_meetings = \"*/30 * * * *\"\n"),
    )?;
    let estimate = site
        .output("check")?
        .lines()
        .find(|line| line.contains("requests a day"))
        .map(String::from);

    let mut daemon = site.daemon()?;
    let before = by_class(&site)?;
    for round in 0..48 {
        let meetings = 2 * users * (round + 1) / 48 - 2 * users * round / 48;
        site.order(&Order::Hold { meetings, url: daemon.webhook_url() })?;
        let held = site.stat("past_meetings")?;
        wait_until("the events are acted on", Duration::from_millis(50), || {
            Ok(site.count("meeting_history")? == held)
        })?;
        let_half_an_hour_pass(&site, &mut daemon)?;
    }
    let in_a_day = "sync_state WHERE stream = 'scheduled_meetings' AND julianday('now') - julianday(attempted_at) >= 1";
    wait_until("every schedule is listed", Duration::from_millis(200), || {
        Ok(site.count(in_a_day)? == 0)
    })?;
    site.check_rows()?;
    let after = by_class(&site)?;
    let [light, medium, heavy] = [0, 1, 2].map(|class| after[class] - before[class]);
    println!(
        "{users} users, {} meetings: {} requests ({light} light, {medium} medium, {heavy} heavy)",
        2 * users,
        light + medium + heavy
    );
    println!("the daemon's peak memory: {:.0} MiB", daemon.process.memory_mib("VmHWM")?);
    println!("check: {}", estimate.context("check gave no estimate")?);
    Ok(())
}

fn let_half_an_hour_pass(site: &Site, daemon: &mut Daemon) -> Result<()> {
    let back =
        |column| format!("{column} = strftime('%Y-%m-%dT%H:%M:%SZ', {column}, '-30 minutes')");
    let (attempted, full) = (back("attempted_at"), back("full_at"));
    edit(
        site,
        &format!(
            "BEGIN IMMEDIATE; UPDATE sync_accounts SET {attempted};
             UPDATE sync_state SET {attempted}, {full} WHERE stream = 'scheduled_meetings'; COMMIT"
        ),
    )?;
    daemon.read_until("pass_finished").map(drop)
}
