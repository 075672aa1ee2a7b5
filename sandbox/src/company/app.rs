//! The tokens of the Server-to-Server app.

use std::collections::HashMap;
use std::time::{Duration, Instant};

/// Each token that was not ended early, with its time of issue and its lifetime.
#[derive(Default)]
pub(super) struct Tokens(HashMap<String, (Instant, Duration)>);

impl Tokens {
    pub fn issue(&mut self, lifetime: Duration) -> String {
        let token: String = std::iter::repeat_with(fastrand::alphanumeric).take(40).collect();
        self.0.insert(token.clone(), (Instant::now(), lifetime));
        token
    }

    pub fn works(&self, token: &str) -> bool {
        self.0.get(token).is_some_and(|(issued, lifetime)| issued.elapsed() < *lifetime)
    }

    pub fn end_all(&mut self) {
        self.0.clear();
    }
}
