//! Spaces out the requests that share one rate limit, and slows them all after a 429.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until, timeout};

use super::gate::{Gate, Party, Permit, STALLED_AFTER};
use crate::model::Timestamp;
use crate::provider::error::{Error, ErrorKind, Result};
use crate::provider::session::Priority;

/// The share of the configured rate that we use, so that network jitter does not bunch one
/// request too many into the provider's second.
const HEADROOM: f64 = 0.975;
/// A start may be this late without pushing back the ones after it. Timers overshoot by a
/// millisecond or so, which would otherwise cost a tenth of a rate of 100 a second.
const SLACK: Duration = Duration::from_millis(10);
/// A longer pause fails the request, and a later pass takes the work up.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// Shorter for urgent requests: shutdown waits for a refresh.
const LONGEST_URGENT_WAIT: Duration = Duration::from_secs(10);
/// After this long an urgent request goes without a slot, since all of them may be hung.
const URGENT_SLOT_WAIT: Duration = Duration::from_millis(250);
/// Pauses in a row with no success between them, before we give up for a while.
const MOST_PAUSES: u32 = 6;

pub struct Pacer {
    /// Ordinary requests line up here, so an urgent one has at most one of them ahead of it.
    line: Gate,
    state: Mutex<Pace>,
}

impl Default for Pacer {
    fn default() -> Self {
        Self { line: Gate::single_file(), state: Mutex::default() }
    }
}

#[derive(Default)]
struct Pace {
    next_start: Option<Instant>,
    paused_until: Option<Instant>,
    pauses: u32,
    /// Added to each gap after a 429, and worn down by successes.
    penalty: Duration,
}

impl Pacer {
    /// Waits for this request's turn. The permit is to be held until its reply is read.
    pub async fn admit(&self, slots: &Gate, rate: f64, party: Party) -> Result<Option<Permit>> {
        if party.priority == Priority::Urgent {
            self.wait_out_pause(LONGEST_URGENT_WAIT).await?;
            let permit = timeout(URGENT_SLOT_WAIT, slots.enter(party)).await.ok();
            self.take_turn(rate).await;
            return Ok(permit);
        }
        loop {
            let _first_in_line = self.line.enter(party).await;
            self.wait_out_pause(LONGEST_WAIT).await?;
            // Waiting here first keeps a slow account from holding a slot idle.
            let next_start = self.state.lock().next_start;
            wait_for(next_start).await;
            // If the slots hang, someone further back may be lent one.
            let Ok(permit) = timeout(STALLED_AFTER, slots.enter(party)).await else { continue };
            self.take_turn(rate).await;
            if self.pause_left().is_zero() {
                return Ok(Some(permit));
            }
        }
    }

    /// Whether a new pacer would do as well as this one.
    pub fn is_at_rest(&self) -> bool {
        let state = self.state.lock();
        state.next_start.max(state.paused_until) < Some(Instant::now())
    }

    pub fn succeeded(&self) {
        let mut state = self.state.lock();
        state.pauses = 0;
        state.penalty = state.penalty.mul_f32(0.97);
    }

    /// Takes note of a 429, and of how long the provider asked us to wait.
    pub fn slow_down(&self, asked: Option<Duration>) {
        let now = Instant::now();
        let mut state = self.state.lock();
        // Requests that were already open when the pause began are not further strikes.
        if state.paused_until <= Some(now) {
            state.pauses += 1;
            state.penalty =
                (state.penalty * 2).clamp(Duration::from_millis(20), Duration::from_secs(1));
        }
        let guess = Duration::from_millis(250 << state.pauses.min(MOST_PAUSES))
            .mul_f64(1.0 + fastrand::f64() / 4.0);
        // "No wait" is believed once, or the strikes would be spent within milliseconds.
        let mut pause = asked.filter(|wait| !wait.is_zero() || state.pauses <= 1).unwrap_or(guess);
        if state.pauses >= MOST_PAUSES {
            pause = pause.max(LONGEST_WAIT * 2);
        }
        state.paused_until = state.paused_until.max(Some(now + pause));
    }

    fn pause_left(&self) -> Duration {
        self.state.lock().paused_until.map_or(Duration::ZERO, |until| until - Instant::now())
    }

    async fn wait_out_pause(&self, longest: Duration) -> Result<()> {
        let left = self.pause_left();
        if left > longest {
            let until = Timestamp::now() + left.as_secs().cast_signed() + 1;
            let message = format!("the provider's rate limit is used up until {until}");
            return Err(Error::new(ErrorKind::RateLimited, message).until(until));
        }
        wait_for(Some(Instant::now() + left).filter(|_| !left.is_zero())).await;
        Ok(())
    }

    /// Takes the next start that the rate allows, and waits for it.
    pub async fn take_turn(&self, rate: f64) {
        let start = {
            let (now, mut state) = (Instant::now(), self.state.lock());
            let start = state.next_start.map_or(now, |next| next.max(now - SLACK));
            state.next_start =
                Some(start + Duration::from_secs_f64(1.0 / (rate * HEADROOM)) + state.penalty);
            start
        };
        wait_for(Some(start)).await;
    }
}

/// Skips the timer, and its rounding up, for a time that has come.
async fn wait_for(time: Option<Instant>) {
    if let Some(time) = time.filter(|time| *time > Instant::now()) {
        sleep_until(time).await;
    }
}
