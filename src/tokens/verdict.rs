//! What a refresh's result means for a grant, and when a grant needs one.

use std::time::Duration;

use super::grant::{Grant, GrantState, Setback};
use crate::provider::{Error, ErrorKind};

const SECOND: i64 = 1000;
const HOUR: i64 = 3600 * SECOND;

/// When a new access token expires, and when to replace it.
#[derive(Clone, Copy)]
pub struct Lifetime {
    pub expires_at: i64,
    pub due_at: i64,
}

impl Lifetime {
    /// `asked_at` is when the request began, since the provider's clock started no earlier.
    /// The jitter keeps users who were enrolled together from staying in step.
    pub fn new(asked_at: i64, lifetime: Duration, margin: Duration) -> Self {
        let lead = margin.mul_f64(1.25).min(lifetime / 2).mul_f64(0.8 + 0.2 * fastrand::f64());
        let expires_at = asked_at + lifetime.as_millis() as i64;
        Self { expires_at, due_at: expires_at - lead.as_millis() as i64 }
    }
}

/// What becomes of a grant whose refresh failed. Its token stays, whatever this says.
pub struct Verdict {
    pub state: GrantState,
    pub due_at: i64,
    /// The provider refused the request, so another client secret is a reason to try again.
    pub refused: bool,
}

/// `client_is_proven` says that the client id and secret in use have worked for some grant.
pub fn after_failure(grant: &Grant, error: &Error, client_is_proven: bool, now: i64) -> Verdict {
    use ErrorKind::{ClientRejected, GrantRejected, TokenRequestRejected};
    let provider = &grant.provider;
    let (dead, text) = match error.kind() {
        GrantRejected => (true, error.to_string()),
        // The provider does not say which is at fault. A secret that has worked is trusted.
        TokenRequestRejected => (
            client_is_proven,
            format!("{error}; the grant has ended, or {provider}.client_secret is wrong"),
        ),
        ClientRejected => {
            (false, format!("{error}; check {provider}.client_id and {provider}.client_secret"))
        }
        _ => (grant.state.is_dead(), error.to_string()),
    };
    let first_at = grant.state.setback().map_or(now, |setback| setback.first_at);
    let setback = Setback { first_at, last_at: now, error: text };
    let state = if dead {
        GrantState::Dead { since: grant.state.dead_since().unwrap_or(now), setback }
    } else {
        GrantState::Failing(setback)
    };
    let not_before = error.retry_at().map_or(0, |time| time.unix() * SECOND);
    Verdict {
        state,
        due_at: (now + retry_delay(now - first_at, dead)).max(not_before),
        refused: matches!(error.kind(), ClientRejected | GrantRejected | TokenRequestRejected),
    }
}

/// For a row that cannot be opened, which would otherwise stay first in line for ever.
pub fn for_damage(error: String, now: i64) -> Verdict {
    let state = GrantState::Failing(Setback { first_at: now, last_at: now, error });
    Verdict { state, due_at: now + HOUR / 6, refused: false }
}

/// The wait grows with the length of the trouble, so it needs no counter and is not inflated by
/// commands that try at once.
fn retry_delay(failing_for: i64, dead: bool) -> i64 {
    let delay = if dead {
        failing_for.saturating_mul(3).clamp(20 * SECOND, 24 * HOUR)
    } else {
        (failing_for / 2).clamp(SECOND, HOUR / 6)
    };
    delay - fastrand::i64(0..=delay / 4)
}

/// `was_refused` says that the API has refused the grant's access token. With `retry_before`, a
/// failure that ended before that time is not waited out.
pub fn needs_refresh(
    grant: &Grant,
    was_refused: bool,
    retry_before: Option<i64>,
    now: i64,
) -> bool {
    let is_wanted = match grant.state.setback() {
        // A failure in the future means that the clock has been set back.
        Some(setback) => retry_before.is_some_and(|time| !(time..=now).contains(&setback.last_at)),
        None => was_refused,
    };
    is_wanted || now >= grant.due_at
}

#[cfg(test)]
mod tests {
    use ErrorKind::*;

    use super::*;
    use crate::model::Timestamp;

    fn setback(at: i64) -> Setback {
        Setback { first_at: at, last_at: at, error: String::new() }
    }

    #[test]
    fn only_the_providers_own_word_kills_a_grant() {
        let dead = GrantState::Dead { since: 5, setback: setback(5) };
        for (before, kind, proven, dead_since) in [
            (GrantState::Live, GrantRejected, false, Some(100)),
            (GrantState::Live, TokenRequestRejected, true, Some(100)),
            (GrantState::Live, TokenRequestRejected, false, None),
            (GrantState::Live, ClientRejected, true, None),
            (GrantState::Live, Unavailable, true, None),
            (GrantState::Untried, RateLimited, true, None),
            (GrantState::Live, Rejected, true, None),
            (dead.clone(), Unavailable, true, Some(5)),
            (dead.clone(), GrantRejected, true, Some(5)),
            (dead, ClientRejected, true, None),
        ] {
            let grant = Grant::sample(before.clone());
            let verdict = after_failure(&grant, &Error::new(kind, ""), proven, 100);
            assert_eq!(verdict.state.dead_since(), dead_since, "{before:?} {kind:?}");
            assert!(verdict.due_at > 100 && verdict.state.setback().is_some());
        }
    }

    #[test]
    fn a_rate_limit_is_waited_out() {
        let error = Error::new(RateLimited, "").until(Timestamp::from_unix(9000).unwrap());
        assert_eq!(
            after_failure(&Grant::sample(GrantState::Live), &error, true, 0).due_at,
            9_000_000
        );
    }

    #[test]
    fn a_pass_tries_a_failing_grant_once() {
        let failing = GrantState::Failing(setback(500));
        for (state, was_refused, retry_before, now, needed) in [
            (GrantState::Live, false, None, 999, false),
            (GrantState::Live, false, None, 1000, true),
            (GrantState::Live, true, None, 600, true),
            (failing.clone(), true, None, 600, false),
            (failing.clone(), false, Some(550), 600, true),
            (failing.clone(), true, Some(450), 600, false),
            (failing, false, Some(100), 200, true),
        ] {
            let grant = Grant::sample(state);
            assert_eq!(
                needs_refresh(&grant, was_refused, retry_before, now),
                needed,
                "{grant:?} {now}"
            );
        }
    }
}
