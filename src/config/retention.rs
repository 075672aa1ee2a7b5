//! How long things are kept.

use std::time::Duration;

use super::error::Result;
use super::source::Source;
use super::values;

#[derive(Clone, Debug)]
pub struct Retention {
    /// How long a cursor of the change feed can be served.
    pub changes: Duration,
}

impl Retention {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        Ok(Self { changes: source.get("retention.changes", "30d", values::timeout)? })
    }
}
