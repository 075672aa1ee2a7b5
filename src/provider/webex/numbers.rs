//! Remembers the meeting numbers of series. An ended meeting lacks its number, and a series
//! keeps one for life, so each is asked for once however many meetings it had.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

/// Past this many all are forgotten, which costs only requests.
const MOST_REMEMBERED: usize = 10_000;

/// Once set, `None` means that Webex gives no number.
type Slot = Arc<OnceCell<Option<String>>>;

/// By the ids of the user and of the series.
#[derive(Default)]
pub struct Numbers(Mutex<HashMap<(String, String), Slot>>);

impl Numbers {
    pub fn slot(&self, user: &str, series: &str) -> Slot {
        let mut slots = self.0.lock();
        if slots.len() >= MOST_REMEMBERED {
            slots.clear();
        }
        slots.entry((user.to_owned(), series.to_owned())).or_default().clone()
    }
}
