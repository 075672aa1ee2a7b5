//! A sandbox in its own process, and a directory from which meetsync runs against it.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Write, stdin};
use std::path::PathBuf;
use std::process::{ChildStderr, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::{TimeDelta, Utc};
use meetsync::sandbox::{Kind, Sandbox, Spec};
use rusqlite::{Connection, OpenFlags};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::process::{Cost, Process};

/// Set to a [`Load`], it makes this program the sandbox.
pub const SERVE: &str = "MEETSYNC_BENCH_SERVE";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Load {
    pub zoom: bool,
    pub users: usize,
    /// For each user: scheduled meetings, past meetings and recordings.
    pub each: (usize, usize, usize),
    /// Further past meetings and recordings for the first user.
    pub first_user: (usize, usize),
    pub latency_ms: u64,
    pub rate_limit: Option<u32>,
}

/// Writes the config and the tokens, then takes a new token lifetime from each line of input.
pub fn serve(load: &Load) -> Result<()> {
    let (meetings, history, recordings) = load.each;
    let (kind, bluejeans_users, zoom_users) =
        if load.zoom { (Kind::Zoom, 0, load.users) } else { (Kind::BlueJeans, load.users, 0) };
    let sandbox = Sandbox::start(Spec {
        bluejeans_users,
        zoom_users,
        meetings,
        history,
        recordings,
        days: 360,
        ..Spec::default()
    })?;
    let mut world = sandbox.world();
    for index in 0..load.first_user.0 {
        let past = world.add_past(0, Utc::now() - TimeDelta::hours(3 + index as i64));
        if index < load.first_user.1 {
            world.add_recording(0, past);
        }
    }
    let options = &mut world.options;
    (options.keep_log, options.latency, options.rate_limit) =
        (false, Duration::from_millis(load.latency_ms), load.rate_limit);
    let tokens: String = (0..load.users)
        .map(|user| format!("{},{}\n", kind.name(), world.issue_refresh_token(user)))
        .collect();
    drop(world);
    fs::write("tokens.csv", format!("provider,refresh_token\n{tokens}"))?;
    let rate = load.rate_limit.unwrap_or(1_000_000);
    let never = (Utc::now() + TimeDelta::days(180)).format("0 0 1 %-m *");
    let schedule = ["scheduled_meetings", "meeting_history", "recordings", "full"]
        .map(|key| format!("{key} = \"{never}\"\n"))
        .concat();
    let provider = sandbox.provider_config(kind);
    fs::write(
        "config.toml",
        format!(
            "{provider}requests_per_second = {rate}\n[http]\nlisten = \
             \"127.0.0.1:0\"\n[schedule]\n{schedule}"
        ),
    )?;
    println!("{}", sandbox.url());
    for line in stdin().lines() {
        sandbox.world().options.access_lifetime = Duration::from_secs(line?.parse()?);
    }
    Ok(())
}

pub struct Site {
    sandbox: Process,
    url: String,
    dir: tempfile::TempDir,
}

impl Site {
    pub fn start(load: Load) -> Result<Self> {
        let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let mut command = Command::new(std::env::current_exe()?);
        command
            .env(SERVE, serde_json::to_string(&load)?)
            .current_dir(&dir)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut sandbox = Process(command.spawn()?);
        let url = BufReader::new(sandbox.0.stdout.take().context("no output")?)
            .lines()
            .next()
            .context("no URL")??;
        Ok(Self { sandbox, url, dir })
    }

    pub fn imported(load: Load) -> Result<Self> {
        let site = Self::start(load)?;
        site.run("users import tokens.csv")?;
        Ok(site)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn set_token_lifetime(&mut self, seconds: u64) -> Result<()> {
        Ok(writeln!(self.sandbox.0.stdin.as_mut().context("no input")?, "{seconds}")?)
    }

    /// A counter or row total of the sandbox's.
    pub fn stat(&self, name: &str) -> Result<i64> {
        let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).build()?;
        client.get(format!("{}/sandbox/stats", self.url)).send()?.json::<Value>()?[name]
            .as_i64()
            .context("no such figure")
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_meetsync"));
        command.args(line.split(' ')).current_dir(&self.dir).env_clear().stdout(Stdio::null());
        command
    }

    /// Logs to the file `log`.
    pub fn run(&self, line: &str) -> Result<Cost> {
        Process::measure(self.command(line).stderr(fs::File::create(self.path("log"))?))
    }

    /// A pass that must leave all of the provider's rows. Also returns how many requests it made.
    pub fn sync(&self) -> Result<(Cost, i64)> {
        let (before, cost) = (self.stat("requests")?, self.run("sync")?);
        self.check_rows()?;
        Ok((cost, self.stat("requests")? - before))
    }

    pub fn check_rows(&self) -> Result<()> {
        for (total, from) in [
            ("meetings", "scheduled_meetings"),
            ("past_meetings", "meeting_history"),
            ("participants", "participants"),
            ("recordings", "recordings WHERE meeting_id IS NOT NULL"),
            ("files", "recording_files WHERE download_url IS NOT NULL"),
        ] {
            ensure!(self.count(from)? == self.stat(total)?, "{from} differs from the provider");
        }
        Ok(())
    }

    pub fn reader(&self) -> Result<Connection> {
        Ok(Connection::open_with_flags(
            self.path("data/meetings.db"),
            OpenFlags::SQLITE_OPEN_READ_ONLY,
        )?)
    }

    pub fn count(&self, from: &str) -> Result<i64> {
        Ok(self
            .reader()?
            .query_row(&format!("SELECT count(*) FROM {from}"), [], |row| row.get(0))?)
    }

    /// Makes every token due for rotation, though none has expired.
    pub fn make_tokens_due(&self) -> Result<()> {
        Ok(Connection::open(self.path("data/private/tokens.db"))?
            .execute_batch("UPDATE grants SET due_at = 1")?)
    }

    /// Returns once the daemon says that it is ready.
    pub fn daemon(&self) -> Result<Daemon> {
        let mut process = Process(self.command("run").stderr(Stdio::piped()).spawn()?);
        let log = BufReader::new(process.0.stderr.take().context("no log")?).lines();
        let mut daemon = Daemon { process, log };
        daemon.read_until("started")?;
        Ok(daemon)
    }
}

pub struct Daemon {
    pub process: Process,
    log: Lines<BufReader<ChildStderr>>,
}

impl Daemon {
    /// The log up to and including the next such event. Anything worse than routine is an error.
    pub fn read_until(&mut self, event: &str) -> Result<Vec<Value>> {
        let mut events: Vec<Value> = Vec::new();
        while events.last().is_none_or(|last| last["event"] != event) {
            let line = self.log.next().context("the daemon has ended")??;
            ensure!(line.contains("\"INFO\""), "{line}");
            events.push(serde_json::from_str(&line)?);
        }
        Ok(events)
    }
}
