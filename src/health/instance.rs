//! Whether a daemon is running. Its lock file says who it is.

use serde::{Deserialize, Serialize};

use crate::config::Storage;
use crate::support::lock::Lock;

#[derive(Default, Serialize, Deserialize)]
pub struct Running {
    pub pid: Option<u32>,
    /// Its key is a copy from systemd, so it would not see a new one.
    pub key_is_credential: bool,
}

pub fn running(storage: &Storage) -> Option<Running> {
    let path = storage.daemon_lock();
    let read = || serde_json::from_slice(&std::fs::read(&path).ok()?).ok();
    Lock::is_held(&path).then(|| read().unwrap_or_default())
}
