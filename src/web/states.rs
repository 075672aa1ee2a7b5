//! The consents that are under way.
//!
//! A `state` is random, works once, lasts ten minutes, and only in the browser that got it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::provider::Authorization;
use crate::support::fingerprint;
use crate::support::throttle::Throttle;

pub const STATE_LIFETIME: Duration = Duration::from_secs(600);
/// Past this the oldest is forgotten, so a flood costs bounded memory and locks nobody out.
const MOST_STATES: usize = 4096;
const MOST_EXCHANGES: usize = 64;

pub struct Pending {
    pub provider: &'static str,
    /// A digest of the browser's cookie.
    pub browser: String,
    pub started: Instant,
    pub authorization: Authorization,
}

pub struct Consents {
    pending: Mutex<VecDeque<Pending>>,
    pub exchanges: Semaphore,
    pub throttle: Throttle,
}

impl Default for Consents {
    fn default() -> Self {
        Self {
            pending: Mutex::default(),
            exchanges: Semaphore::new(MOST_EXCHANGES),
            throttle: Throttle::default(),
        }
    }
}

impl Consents {
    pub fn begin(&self, pending: Pending) {
        let mut all = self.pending.lock();
        if all.len() >= MOST_STATES {
            all.pop_front();
        }
        all.push_back(pending);
    }

    pub fn take(
        &self,
        provider: &str,
        state: &str,
        browser: &str,
        now: Instant,
    ) -> Option<Authorization> {
        let (mut all, browser) = (self.pending.lock(), fingerprint(browser));
        all.retain(|pending| now - pending.started < STATE_LIFETIME);
        let ours = |pending: &Pending| {
            pending.provider == provider
                && pending.browser == browser
                && pending.authorization.state == state
        };
        let index = all.iter().position(ours)?;
        all.remove(index).map(|pending| pending.authorization)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_expire_and_the_oldest_make_way() {
        let (consents, started) = (Consents::default(), Instant::now());
        for number in 0..=MOST_STATES {
            let authorization = Authorization {
                redirect_uri: String::new(),
                state: number.to_string(),
                verifier: "".into(),
            };
            consents.begin(Pending {
                provider: "p",
                browser: fingerprint("b"),
                started,
                authorization,
            });
        }
        assert!(consents.take("p", "0", "b", started).is_none());
        assert!(consents.take("p", "1", "b", started).is_some());
        assert!(consents.take("other", "2", "b", started).is_none());
        assert!(consents.take("p", "2", "b", started + STATE_LIFETIME).is_none());
    }
}
