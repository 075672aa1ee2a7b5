//! A sandbox in its own process, and a directory from which meetsync runs against it.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::PathBuf;
use std::process::{ChildStderr, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, OpenFlags};
use serde_json::Value;

use crate::process::{Cost, Process};
use crate::serve::{Load, Order, SERVE, Service};

pub struct Site {
    sandbox: Process,
    answers: Lines<BufReader<ChildStdout>>,
    service: Service,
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
        let mut answers = BufReader::new(sandbox.0.stdout.take().context("no output")?).lines();
        let url = answers.next().context("no URL")??;
        Ok(Self { sandbox, answers, service: load.service, url, dir })
    }

    pub fn imported(load: Load) -> Result<Self> {
        let site = Self::start(load)?;
        site.run("users import tokens.csv")?;
        Ok(site)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn order(&mut self, order: &Order) -> Result<String> {
        writeln!(
            self.sandbox.0.stdin.as_mut().context("no input")?,
            "{}",
            serde_json::to_string(order)?
        )?;
        Ok(self.answers.next().context("the sandbox has ended")??)
    }

    /// A counter or row total of the sandbox's.
    pub fn stat(&self, name: &str) -> Result<i64> {
        let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).build()?;
        let stats: Value = client.get(format!("{}/sandbox/stats", self.url)).send()?.json()?;
        stats.pointer(&format!("/{name}")).and_then(Value::as_i64).context("no such figure")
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

    pub fn output(&self, line: &str) -> Result<String> {
        Ok(String::from_utf8(self.command(line).stdout(Stdio::piped()).output()?.stdout)?)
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
            // A company's totals include the scheduled meetings that Zoom has forgotten.
            if total != "meetings" || !matches!(self.service, Service::Company { .. }) {
                let (stored, held) = (self.count(from)?, self.stat(total)?);
                ensure!(stored == held, "{from} has {stored} rows, and the provider {held}");
            }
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
        let mut daemon = Daemon { process, log, listen: String::new() };
        let started = daemon.read_until("started")?.pop().unwrap_or_default();
        daemon.listen = started["listen"].as_str().context("no address")?.into();
        Ok(daemon)
    }
}

pub struct Daemon {
    pub process: Process,
    log: Lines<BufReader<ChildStderr>>,
    listen: String,
}

impl Daemon {
    pub fn webhook_url(&self) -> String {
        format!("http://{}/webhooks/zoom", self.listen)
    }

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
