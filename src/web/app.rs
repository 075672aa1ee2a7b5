//! What every route works with.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Mutex, Semaphore};

use super::states::Consents;
use crate::services::Services;
use crate::sync::{Inbox, Syncer};

/// Large webhook bodies that may be in memory at once, before their signatures are known.
const LARGE_BODIES: usize = 8;

pub struct App {
    pub services: Arc<Services>,
    pub syncer: Arc<Syncer>,
    pub inbox: Arc<Inbox>,
    /// Whether the daemon's loops are making progress.
    pub is_alive: Box<dyn Fn() -> bool + Send + Sync>,
    pub consents: Consents,
    /// The last scrape's answer.
    pub metrics: Mutex<Option<(Instant, String)>>,
    pub large_bodies: Semaphore,
}

impl App {
    pub fn new(
        syncer: Arc<Syncer>,
        inbox: Arc<Inbox>,
        is_alive: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Self {
        Self {
            services: syncer.context.services.clone(),
            syncer,
            inbox,
            is_alive: Box::new(is_alive),
            consents: Consents::default(),
            metrics: Mutex::default(),
            large_bodies: Semaphore::new(LARGE_BODIES),
        }
    }
}
