//! Remembers the meeting numbers of series. An ended meeting lacks its number, and a series
//! keeps one for life, so each is asked for once however many meetings it had.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

/// Past this many all are forgotten, which costs only requests.
const MOST_REMEMBERED: usize = 10_000;

/// Once set, `None` means that Webex gives no number.
type Slot = Arc<OnceCell<Option<String>>>;

/// By the ids of the user and of the series.
#[derive(Default)]
pub struct Numbers(Mutex<BTreeMap<(String, String), Slot>>);

impl Numbers {
    pub fn slot(&self, user: &str, series: &str) -> Slot {
        let mut slots = self.0.lock();
        if slots.len() >= MOST_REMEMBERED {
            slots.clear();
        }
        slots.entry((user.to_owned(), series.to_owned())).or_default().clone()
    }

    /// Forgets that some of the user's series gave no number, since a refusal may pass.
    pub fn forget_refusals(&self, user: &str) {
        let mut slots = self.0.lock();
        let onwards = slots.range_mut((user.to_owned(), String::new())..);
        for (_, slot) in onwards.take_while(|((owner, _), _)| owner == user) {
            if slot.get() == Some(&None) {
                *slot = Slot::default();
            }
        }
    }
}
