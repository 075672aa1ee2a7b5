//! How long things are kept.

use std::time::Duration;

use super::error::Result;
use super::source::Source;
use super::values;
use crate::model::Timestamp;

/// Anything shorter is more likely a slip than a policy.
const SHORTEST_HISTORY: Duration = Duration::from_hours(7 * 24);

#[derive(Clone, Debug)]
pub struct Retention {
    /// How long meetings are kept. `None` is for ever.
    pub history: Option<Duration>,
    /// How long a cursor of the change feed can be served.
    pub changes: Duration,
}

impl Retention {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        Ok(Self {
            history: source.optional("retention.history", history)?,
            changes: source.get("retention.changes", "30d", values::timeout)?,
        })
    }

    /// Meetings that began before this are not kept.
    pub fn history_from(&self, now: Timestamp) -> Option<Timestamp> {
        self.history.map(|history| now - history.as_secs().cast_signed())
    }
}

fn history(value: &str) -> anyhow::Result<Duration> {
    let history = values::duration(value)?;
    anyhow::ensure!(
        history >= SHORTEST_HISTORY,
        "under 7 days would remove nearly every meeting; write at least \"7d\" (\"m\" is minutes), \
         or leave it out to keep everything"
    );
    Ok(history)
}
