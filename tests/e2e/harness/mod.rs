//! A sandbox, a directory with a config for it, and ways to run the binary there.

mod browser;
mod company;
mod daemon;
mod mirror;

use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use chrono::{DateTime, SecondsFormat, SubsecRound, TimeDelta, Utc};
pub use meetsync::sandbox::Kind::{self, BlueJeans, Webex, Zoom};
pub use meetsync::sandbox::{Fault, Request, Sandbox, Spec, World};
use parking_lot::MutexGuard;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use serde_json::Value;
pub use serde_json::json;

pub use browser::Browser;
pub use company::lists_members_schedule;
pub use daemon::Daemon;

pub const BOTH: [Kind; 2] = [BlueJeans, Zoom];
pub const ALL: [Kind; 3] = [BlueJeans, Zoom, Webex];
pub const EVERY_SECOND: &str = "* * * * * *";
/// Only a bound on how long a broken build hangs; no test asserts on speed.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Rig {
    pub dir: tempfile::TempDir,
    pub sandbox: Sandbox,
}

/// Two small users of one provider.
pub fn spec(kind: Kind) -> Spec {
    let count = |of| if kind == of { 2 } else { 0 };
    Spec {
        bluejeans_users: count(BlueJeans),
        zoom_users: count(Zoom),
        webex_users: count(Webex),
        ..Spec::default()
    }
}

/// Two small users of each provider.
pub fn everyone() -> Spec {
    Spec { webex_users: 2, ..Spec::default() }
}

/// One user of one provider, with this many scheduled meetings, past meetings and recordings.
pub fn solo(kind: Kind, meetings: usize, history: usize, recordings: usize) -> Spec {
    let two = spec(kind);
    Spec {
        bluejeans_users: two.bluejeans_users / 2,
        zoom_users: two.zoom_users / 2,
        webex_users: two.webex_users / 2,
        meetings,
        history,
        recordings,
        ..two
    }
}

impl Rig {
    /// Nobody is enrolled yet, and no schedule fires.
    pub fn new(spec: Spec) -> Self {
        let kinds = if spec.webex_users > 0 { &ALL[..] } else { &BOTH[..] };
        let rig =
            Self { dir: tempfile::tempdir().unwrap(), sandbox: Sandbox::start(spec).unwrap() };
        let sections = kinds
            .iter()
            .map(|kind| rig.sandbox.provider_config(*kind) + "requests_per_second = 5000\n");
        rig.write("config.toml", sections.collect::<String>());
        // So that a test can hold a meeting that has only just ended.
        rig.world().options.webex.history_delay = TimeDelta::zero();
        rig.set("http.listen", "127.0.0.1:0");
        rig.set("archive.min_free", "1");
        let in_months = (Utc::now() + TimeDelta::days(180)).format("0 0 1 %-m *").to_string();
        for key in ["scheduled_meetings", "meeting_history", "recordings", "full"] {
            rig.set(&format!("schedule.{key}"), in_months.as_str());
        }
        rig
    }

    pub fn imported(spec: Spec) -> Self {
        let rig = Self::new(spec);
        rig.import();
        rig
    }

    pub fn synced(spec: Spec) -> Self {
        let rig = Self::imported(spec);
        rig.sync();
        rig
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.sandbox.world()
    }

    pub fn email(&self, user: usize) -> String {
        self.world().users[user].email.clone()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Sets `section.key` in the config file.
    pub fn set(&self, key: &str, value: impl Into<toml::Value>) {
        let mut config: toml::Table = self.read("config.toml").parse().unwrap();
        let (section, key) = key.split_once('.').unwrap();
        let section = config.entry(section).or_insert(toml::Table::new().into());
        section.as_table_mut().unwrap().insert(key.into(), value.into());
        self.write("config.toml", config.to_string());
    }

    pub fn schedule_every_second(&self) {
        for key in ["scheduled_meetings", "meeting_history", "recordings"] {
            self.set(&format!("schedule.{key}"), EVERY_SECOND);
        }
    }

    /// `line` is split at spaces, except within single quotes.
    pub fn command(&self, line: &str) -> Command {
        let parts = line.split('\'').enumerate();
        let args = parts.flat_map(|(index, part)| {
            if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() }
        });
        let mut command = Command::new(env!("CARGO_BIN_EXE_meetsync"));
        command.args(args).current_dir(self.dir.path()).env_clear();
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, line: &str) -> Child {
        self.command(line).spawn().unwrap()
    }

    /// Runs a command that must end with `code`. Returns its standard output, then its errors.
    #[track_caller]
    pub fn exits(&self, code: i32, line: &str) -> String {
        expect(code, self.command(line).output().unwrap())
    }

    /// Runs a command that must succeed. Returns its standard output.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let stdout = String::from_utf8(output.stdout.clone()).unwrap();
        expect(0, output);
        stdout
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Writes `tokens.csv`, with a new grant for everyone.
    pub fn write_tokens(&self) {
        let mut world = self.world();
        let everyone = 0..world.users.len();
        let row = |user: usize| {
            format!("{},{}\n", world.users[user].kind.name(), world.issue_refresh_token(user))
        };
        self.write(
            "tokens.csv",
            format!("provider,refresh_token\n{}", everyone.map(row).collect::<String>()),
        );
    }

    #[track_caller]
    pub fn import(&self) {
        self.write_tokens();
        self.ok("users import tokens.csv");
    }

    /// Runs a pass that must succeed and leave exactly the provider's data.
    #[track_caller]
    pub fn sync(&self) {
        self.ok("sync");
        self.assert_mirrored();
    }

    #[track_caller]
    pub fn sync_full(&self) {
        self.ok("sync --full");
        self.assert_mirrored();
    }

    /// The requests that `action` causes.
    pub fn requests<T>(&self, action: impl FnOnce() -> T) -> Vec<Request> {
        let before = self.world().log.len();
        action();
        self.world().log[before..].to_vec()
    }

    pub fn count_requests(&self, matching: impl Fn(&Request) -> bool) -> usize {
        self.world().log.iter().filter(|request| matching(request)).count()
    }

    /// Gives `fault` to the next `times` requests that match.
    pub fn fail(
        &self,
        mut times: usize,
        fault: Fault,
        matching: impl Fn(&Request) -> bool + Send + 'static,
    ) {
        self.sandbox.intercept(move |request, _| {
            let hit = times > 0 && matching(request);
            times -= usize::from(hit);
            hit.then(|| fault.clone())
        });
    }

    pub fn fail_always(&self, fault: Fault, matching: impl Fn(&Request) -> bool + Send + 'static) {
        self.fail(usize::MAX, fault, matching);
    }

    pub fn mend(&self) {
        self.sandbox.clear_intercept();
    }

    pub fn reader(&self) -> Connection {
        Connection::open_with_flags(self.path("data/meetings.db"), OpenFlags::SQLITE_OPEN_READ_ONLY)
            .unwrap()
    }

    /// Each row of `meetings.db` as its values joined by `|`, with NULL as `~`.
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<String> {
        rows(&self.reader(), sql)
    }

    #[track_caller]
    pub fn value(&self, sql: &str) -> String {
        self.rows(sql).join("\n")
    }

    #[track_caller]
    pub fn count(&self, from: &str) -> usize {
        self.value(&format!("SELECT count(*) FROM {from}")).parse().unwrap()
    }

    pub fn states(&self) -> Vec<String> {
        self.rows("SELECT state FROM users ORDER BY email")
    }

    /// Opens a file under `data/` to write: to hold its lock, or to stand in for time passing.
    pub fn writer(&self, file: &str) -> Connection {
        Connection::open(self.path("data").join(file)).unwrap()
    }

    pub fn edit(&self, sql: &str) {
        self.writer("meetings.db").execute_batch(sql).unwrap();
    }

    /// Deletes a database under `data/`, with its side files.
    pub fn lose(&self, file: &str) {
        for suffix in ["", "-wal", "-shm"] {
            std::fs::remove_file(self.path(&format!("data/{file}{suffix}"))).unwrap();
        }
    }

    /// Makes every token due, as if its hour had passed.
    pub fn age_tokens(&self) {
        self.writer("private/tokens.db")
            .execute_batch("UPDATE grants SET due_at = 1, expires_at = 1")
            .unwrap();
    }

    /// The kinds of problem that `status` shows.
    pub fn problems(&self) -> Vec<String> {
        let status = self.json("status");
        let mut kinds: Vec<_> = status["problems"]
            .as_array()
            .unwrap()
            .iter()
            .map(|problem| text(&problem["kind"]))
            .collect();
        kinds.dedup();
        kinds
    }

    /// Every file below a directory of the rig, with its bytes.
    pub fn files(&self, below: &str) -> Vec<(PathBuf, Vec<u8>)> {
        let (mut files, mut directories) = (Vec::new(), vec![self.path(below)]);
        while let Some(directory) = directories.pop() {
            for path in directory.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
                match std::fs::read(&path) {
                    Ok(bytes) => files.push((path, bytes)),
                    Err(_) if path.is_dir() => directories.push(path),
                    Err(_) => {}
                }
            }
        }
        files.sort();
        files
    }
}

pub fn rows(db: &Connection, sql: &str) -> Vec<String> {
    let cell = |value: ValueRef| match value {
        ValueRef::Null => "~".into(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => number.to_string(),
        ValueRef::Text(bytes) => String::from_utf8_lossy(bytes).into_owned(),
        ValueRef::Blob(bytes) => hex::encode(bytes),
    };
    let mut statement = db.prepare(sql).unwrap();
    let (width, mut found) = (statement.column_count(), statement.raw_query());
    let mut all = Vec::new();
    while let Some(row) = found.next().unwrap() {
        all.push(
            (0..width)
                .map(|index| cell(row.get_ref_unwrap(index)))
                .collect::<Vec<String>>()
                .join("|"),
        );
    }
    all
}

#[track_caller]
pub fn expect(code: i32, output: Output) -> String {
    let all = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(code), "{all}");
    all
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

pub fn stamp(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

pub fn at(text: &str) -> DateTime<Utc> {
    text.parse().unwrap()
}

pub fn hours_ago(hours: i64) -> DateTime<Utc> {
    Utc::now().trunc_subsecs(0) - TimeDelta::hours(hours)
}

pub fn days_ago(days: i64) -> DateTime<Utc> {
    hours_ago(24 * days)
}

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The call that lists scheduled meetings.
pub fn lists_schedule(request: &Request) -> bool {
    request.path.ends_with("/scheduled_meeting")
        || request.path.ends_with("/me/meetings")
        || request.param("meetingType").as_deref() == Some("meetingSeries")
}

/// A call that lists past meetings.
pub fn lists_history(request: &Request) -> bool {
    request.path.ends_with("/meeting_history")
        || request.path.ends_with("/instances")
        || request.param("meetingType").as_deref() == Some("meeting")
}

/// A request for a file's bytes.
pub fn is_storage(request: &Request) -> bool {
    request.path.starts_with("/storage/")
}
