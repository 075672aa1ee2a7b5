//! What all of one process's runs share.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use prometheus_client::metrics::{counter::Counter, family::Family};
use tokio::sync::{Mutex, Notify};

use crate::provider::{Provider, Session, Width};
use crate::services::Services;
use crate::support::lock::Lock;
use crate::support::throttle::Throttle;
use crate::users::{self, Directory};

/// What to do about work that another process has in hand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WhenTaken {
    /// A command has promised to do it.
    Wait,
    /// The daemon comes back to it, and a stopped command must not fill its queue.
    Skip,
}

pub struct Context {
    pub services: Arc<Services>,
    pub runs: Family<[(&'static str, &'static str); 3], Counter>,
    pub rows_changed: Family<[(&'static str, &'static str); 2], Counter>,
    pub events: Family<[(&'static str, String); 2], Counter>,
    /// Signalled when a run may have made other work due.
    pub replan: Notify,
    /// Signalled when work was skipped because another process had it.
    pub skipped: Notify,
    pub throttle: Throttle,
    pub(super) width: Width,
    when_taken: WhenTaken,
    /// For each provider. Each is locked while its account's users are listed.
    directories: HashMap<&'static str, Mutex<Option<Arc<Directory>>>>,
}

impl Context {
    pub(super) fn new(services: Arc<Services>, when_taken: WhenTaken) -> Self {
        let names = services.providers.iter().map(|provider| provider.facts().name);
        Self {
            directories: names.map(|name| (name, Mutex::default())).collect(),
            services,
            runs: Family::default(),
            rows_changed: Family::default(),
            events: Family::default(),
            replan: Notify::new(),
            skipped: Notify::new(),
            throttle: Throttle::default(),
            width: Width::default(),
            when_taken,
        }
    }

    /// `None` if the work is to be skipped.
    pub(super) async fn lock(&self, name: &str) -> Result<Option<Lock>> {
        match self.when_taken {
            WhenTaken::Wait => self.services.lock(name).await.map(Some),
            WhenTaken::Skip => self.services.try_lock(name),
        }
    }

    /// An account's members as last discovered, or with `anew` as they are now.
    pub(super) async fn directory(
        &self,
        provider: &dyn Provider,
        session: &Session,
        anew: bool,
    ) -> Result<Arc<Directory>> {
        let slot = self.directories.get(provider.facts().name);
        let mut slot =
            slot.ok_or_else(|| anyhow::anyhow!("the provider is not configured"))?.lock().await;
        if let Some(directory) = slot.as_ref().filter(|_| !anew) {
            return Ok(directory.clone());
        }
        let directory = Arc::new(users::discover(&self.services, provider, session).await?);
        if directory.rows_changed > 0 {
            self.replan.notify_one();
        }
        *slot = Some(directory.clone());
        Ok(directory)
    }
}
