//! Evidence that the loops are turning, for `/healthz` and systemd's watchdog.
//!
//! A loop beats on each turn, and waits on no provider. So a hung database stops the pulse,
//! and neither an outage nor another program's write lock does.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sd_notify::NotifyState;

/// Longer than a wait for another program's write lock.
const STALLED_AFTER: Duration = Duration::from_secs(90);

#[derive(Clone, Copy)]
pub enum Loop {
    Scheduler,
    Rotation,
}

pub struct Pulse {
    /// The longest that a loop may sleep.
    pub tick: Duration,
    watchdog: bool,
    state: Mutex<State>,
}

struct State {
    beats: [Instant; 2],
    pinged: Instant,
}

impl Pulse {
    pub fn new() -> Self {
        let (watchdog, second, now) =
            (sd_notify::watchdog_enabled(), Duration::from_secs(1), Instant::now());
        Self {
            tick: watchdog.map_or(second, |timeout| (timeout / 5).min(second)),
            watchdog: watchdog.is_some(),
            state: Mutex::new(State { beats: [now; 2], pinged: now }),
        }
    }

    /// The watchdog is pinged once every loop has beaten since the last ping.
    pub fn beat(&self, which: Loop) {
        let mut state = self.state.lock();
        state.beats[which as usize] = Instant::now();
        if self.watchdog && state.beats.iter().all(|beat| *beat > state.pinged) {
            state.pinged = Instant::now();
            notify(&[NotifyState::Watchdog]);
        }
    }

    pub fn is_alive(&self) -> bool {
        self.state.lock().beats.iter().all(|beat| beat.elapsed() < STALLED_AFTER)
    }
}

/// Does nothing outside systemd. Within it, a lost message shows as a timeout.
pub fn notify(states: &[NotifyState]) {
    let _ = sd_notify::notify(states);
}
