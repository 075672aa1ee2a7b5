//! A running `meetsync run`, and its log.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command};
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use serde_json::Value;

use super::{Rig, text, wait_until};

pub struct Daemon {
    child: Child,
    lines: Arc<Mutex<Vec<String>>>,
    reader: Option<JoinHandle<()>>,
    pub url: String,
}

impl Rig {
    pub fn daemon(&self) -> Daemon {
        Daemon::start(&mut self.command("run"))
    }

    /// A daemon that has finished its first pass.
    pub fn settled_daemon(&self) -> Daemon {
        let daemon = self.daemon();
        daemon.wait_for("pass_finished", 1);
        daemon
    }
}

impl Daemon {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let (lines, stderr) = (Arc::<Mutex<Vec<_>>>::default(), child.stderr.take().unwrap());
        let sink = lines.clone();
        let reader = std::thread::spawn(move || {
            BufReader::new(stderr).lines().for_each(|line| sink.lock().push(line.unwrap()))
        });
        let mut daemon = Self { child, lines, reader: Some(reader), url: String::new() };
        daemon.wait_for("started", 1);
        daemon.url = format!("http://{}", text(&daemon.events("started")[0]["listen"]));
        daemon
    }

    pub fn log(&self) -> String {
        self.lines.lock().join("\n")
    }

    /// Every line of the log must be one JSON object.
    pub fn events(&self, name: &str) -> Vec<Value> {
        let lines = self.lines.lock();
        let events = lines.iter().map(|line| serde_json::from_str::<Value>(line).expect(line));
        events.filter(|event| event["event"] == name).collect()
    }

    #[track_caller]
    pub fn wait_for(&self, event: &str, count: usize) {
        wait_until(&format!("{count} of {event} are logged"), || {
            assert_eq!([self.events("fatal"), self.events("panic")].concat(), [] as [Value; 0]);
            self.events(event).len() >= count
        });
    }

    #[track_caller]
    pub fn wait_for_more(&self, event: &str, more: usize) {
        self.wait_for(event, self.events(event).len() + more);
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn sync_now(&self) {
        let passes = self.events("pass_finished").len();
        self.signal(Signal::USR1);
        self.wait_for("pass_finished", passes + 1);
    }

    /// With a limit, writes fail as on a full disk. `None` makes room again.
    pub fn limit_file_size(&self, bytes: Option<u64>) {
        prlimit(
            Some(Pid::from_child(&self.child)),
            Resource::Fsize,
            Rlimit { current: bytes, maximum: None },
        )
        .unwrap();
    }

    /// Stops it with a signal that must end it cleanly. Returns its whole log.
    #[track_caller]
    pub fn stop(mut self, signal: Signal) -> String {
        self.signal(signal);
        let status = self.child.wait().unwrap();
        self.reader.take().unwrap().join().unwrap();
        assert_eq!((status.code(), self.events("stopped").len()), (Some(0), 1), "{}", self.log());
        self.log()
    }
}

/// Dropping it is a SIGKILL.
impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
