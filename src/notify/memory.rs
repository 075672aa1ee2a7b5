//! The ledger, and the file in which it outlives the process.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::ledger::Ledger;
use crate::config::Storage;
use crate::support::files;

pub struct Memory {
    pub ledger: Ledger,
    saved: Ledger,
    path: PathBuf,
}

impl Memory {
    /// A damaged file is begun afresh, which at worst announces what is open once more.
    pub fn load(storage: &Storage) -> Result<Self> {
        let path = storage.private().join("notices.json");
        let ledger: Ledger = match std::fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ledger::default(),
            read => {
                let bytes = read.with_context(|| format!("cannot read {}", path.display()))?;
                serde_json::from_slice(&bytes).unwrap_or_default()
            }
        };
        Ok(Self { saved: ledger.clone(), ledger, path })
    }

    /// Writes only what has changed, so an idle daemon leaves the disk alone.
    pub async fn save(&mut self) -> Result<()> {
        if self.ledger == self.saved {
            return Ok(());
        }
        let (path, bytes) = (self.path.clone(), serde_json::to_vec(&self.ledger)?);
        let written = tokio::task::spawn_blocking(move || files::replace(&path, &bytes, 0o600));
        written.await?.with_context(|| format!("cannot write {}", self.path.display()))?;
        self.saved = self.ledger.clone();
        Ok(())
    }
}
