//! Decides what is due, pulls it, and hands it to the store. It names no provider.
//!
//! A *pass* is a list of jobs, a *job* is some streams of one user, and a *run* is one stream
//! of a job. Any of them may be killed at any point and repeated.

mod enrol;
mod items;
mod job;
mod links;
mod pass;
mod plan;
mod roster;
mod streams;

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::{Mutex, RwLock};
use prometheus_client::metrics::{counter::Counter, family::Family};

pub use enrol::{Enrolment, Imported};
pub use plan::{Job, Mode};

use crate::config::Config;
use crate::model::User;
use crate::provider::{Provider, Providers, Session, Slots, Width};
use crate::store::{self, Store};
use crate::support::lock::Lock;
use crate::support::throttle::Throttle;
use crate::tokens::{GrantKey, Keeper, Lease, Vault};

/// The providers, the tokens and the store, working together.
pub struct Engine {
    pub providers: Providers,
    pub keeper: Arc<Keeper>,
    pub store: Store,
    pub runs: Family<[(&'static str, &'static str); 3], Counter>,
    pub rows_changed: Family<[(&'static str, &'static str); 2], Counter>,
    config: RwLock<Arc<Config>>,
    /// How many users are synced at once, which bounds memory.
    seats: Slots,
    /// Link renewals have their own, so that backfills cannot crowd them out.
    link_seats: Slots,
    seated: Mutex<usize>,
    width: Width,
    /// Work that is queued or under way, so that a later pass does not queue it again.
    claims: Mutex<HashSet<(i64, plan::Task)>>,
    throttle: Throttle,
}

impl Engine {
    pub fn open(config: Config) -> Result<Arc<Self>> {
        let providers = Self::preflight(&config)?;
        Self::open_with(config, providers)
    }

    /// Refuses a bad configuration, a wrong key or a newer file, and only then makes the
    /// directories.
    pub fn preflight(config: &Config) -> Result<Providers> {
        let providers = Providers::new(config)?;
        store::FORMAT.peek(&config.storage.meetings_db())?;
        Vault::check(config)?;
        store::create_directories(&config.storage).with_context(|| {
            let path = config.storage.private();
            format!("cannot create {}; check storage.dir and who owns it", path.display())
        })?;
        Ok(providers)
    }

    pub fn open_with(config: Config, providers: Providers) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            keeper: Keeper::open(&config, providers.clone())?,
            store: Store::open(&config.storage)?,
            providers,
            runs: Family::default(),
            rows_changed: Family::default(),
            seats: Slots::new(config.sync.concurrency),
            link_seats: Slots::new(config.sync.concurrency),
            seated: Mutex::default(),
            width: Width::default(),
            claims: Mutex::default(),
            throttle: Throttle::default(),
            config: RwLock::new(Arc::new(config)),
        }))
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.read().clone()
    }

    pub async fn reconfigure(&self, config: Config) -> Result<()> {
        self.providers.reconfigure(&config)?;
        self.seats.resize(config.sync.concurrency);
        self.link_seats.resize(config.sync.concurrency);
        *self.config.write() = Arc::new(config);
        self.keeper.reconfigure(&self.config()).await
    }

    /// Sees refreshes through, and leaves `meetings.db` complete in its main file if it can.
    pub async fn close(&self) {
        self.keeper.finish().await;
        // Failing this loses nothing: the log is part of the database.
        let _ = self.store.shrink_log().await;
    }

    /// `insist` tries a grant even while it is waiting out a failure.
    pub fn session(&self, user: &User, insist: bool) -> Result<(Arc<dyn Provider>, Session)> {
        let provider = self.providers.get(&user.provider)?.clone();
        let lease = Lease::new(
            self.keeper.clone(),
            GrantKey::User(user.provider.clone(), user.source_id.clone()),
            insist,
        );
        let account = user.account_id.clone().unwrap_or_else(|| user.handle());
        Ok((provider, Session::managed(user.source_id.clone(), account, lease)))
    }

    /// Keeps any other task or process from doing this work for this user meanwhile.
    pub async fn lock(&self, user: i64, work: &str) -> Result<Lock> {
        let path = self.config().storage.lock(&format!("user-{user}-{work}"));
        Lock::take(&path).await.with_context(|| format!("cannot lock {}", path.display()))
    }
}
