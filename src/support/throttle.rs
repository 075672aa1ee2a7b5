//! Keeps a repeating error from flooding the log.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// How soon one subject's continuing failure is logged again.
const REPEAT_AFTER: Duration = Duration::from_secs(3600);
/// The most failures logged in a minute, over all subjects, as in an outage.
const LINES_PER_MINUTE: usize = 20;

#[derive(Default)]
pub struct Throttle(Mutex<State>);

#[derive(Default)]
struct State {
    failing: HashMap<String, Streak>,
    recent_lines: Vec<Instant>,
}

#[derive(Default)]
struct Streak {
    failures: u64,
    logged_at: Option<Instant>,
}

impl Throttle {
    /// Logs how one round of a background task went, if that is news.
    pub fn report(&self, task: &str, result: anyhow::Result<()>) {
        if let Err(cause) = result {
            if let Some(failures) = self.failed(task) {
                tracing::error!(
                    event = "task_failed",
                    task,
                    failures,
                    error = format!("{cause:#}")
                );
            }
        } else if let Some(failures) = self.recovered(task) {
            tracing::info!(event = "task_recovered", task, failures);
        }
    }

    /// Counts a failure. Returns the length of the streak if this one should be logged.
    pub fn failed(&self, subject: &str) -> Option<u64> {
        let State { failing, recent_lines } = &mut *self.0.lock();
        let streak = failing.entry(subject.to_owned()).or_default();
        streak.failures += 1;
        recent_lines.retain(|at| at.elapsed() < Duration::from_secs(60));
        let just_logged = streak.logged_at.is_some_and(|at| at.elapsed() < REPEAT_AFTER);
        if just_logged || recent_lines.len() >= LINES_PER_MINUTE {
            return None;
        }
        streak.logged_at = Some(Instant::now());
        recent_lines.push(Instant::now());
        Some(streak.failures)
    }

    /// Ends a streak. Returns its length if it was logged, so that its end is too.
    pub fn recovered(&self, subject: &str) -> Option<u64> {
        let streak = self.0.lock().failing.remove(subject)?;
        streak.logged_at.map(|_| streak.failures)
    }
}
