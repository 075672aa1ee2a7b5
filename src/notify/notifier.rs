//! The daemon's loop: look, decide, post, remember. Nothing else waits for it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::{Mutex, MutexGuard};

use super::memory::Memory;
use super::snapshot::Snapshot;
use super::webhook;
use crate::config::Config;
use crate::health;
use crate::model::Timestamp;
use crate::provider::Clients;
use crate::services::Services;
use crate::store::users;
use crate::support::throttle::Throttle;

/// The pause between looks is this many times as long as one took, within these bounds.
const REST_FACTOR: u32 = 200;
const SHORTEST_REST: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(5);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// How long a stop waits to hear whether a notice arrived, so as not to send it twice.
const STOP_GRACE: Duration = Duration::from_secs(1);

pub struct Notifier {
    services: Arc<Services>,
    clients: Clients,
    failures: Throttle,
    /// Held from the start of a post until it is remembered.
    posting: Mutex<()>,
}

#[derive(Default)]
struct State {
    memory: Option<Memory>,
    retry: Option<Retry>,
}

/// When to try again after a failed delivery. New settings are tried at once.
struct Retry {
    backoff: Duration,
    at: Instant,
    config: Arc<Config>,
}

impl Notifier {
    pub fn new(services: Arc<Services>) -> Arc<Self> {
        let (clients, failures) = (Clients::default(), Throttle::default());
        Arc::new(Self { services, clients, failures, posting: Mutex::default() })
    }

    pub async fn run(self: Arc<Self>) {
        let mut state = State::default();
        loop {
            let (config, started) = (self.services.config(), Instant::now());
            if config.notify.is_on() {
                let turn = self.turn(&mut state, config).await;
                // A turn that only waits for its retry is no recovery.
                if turn.is_err() || state.retry.is_none() {
                    self.failures.report("notify", turn);
                }
            }
            let rest =
                if state.retry.is_none() { started.elapsed() * REST_FACTOR } else { SHORTEST_REST };
            tokio::time::sleep(rest.clamp(SHORTEST_REST, LONGEST_REST)).await;
        }
    }

    /// Lets a post that is under way end. No other begins while the result is held.
    pub async fn pause(&self) -> Option<MutexGuard<'_, ()>> {
        tokio::time::timeout(STOP_GRACE, self.posting.lock()).await.ok()
    }

    async fn turn(&self, state: &mut State, config: Arc<Config>) -> Result<()> {
        let memory = match &mut state.memory {
            Some(memory) => memory,
            None => state.memory.insert(Memory::load(&config.storage)?),
        };
        let snapshot = self.look(config.clone()).await?;
        let now = Timestamp::now().unix();
        let patience = config.notify.patience.as_secs().cast_signed();
        memory.ledger.observe(&snapshot.sightings(), patience, now);

        state.retry.take_if(|retry| !Arc::ptr_eq(&retry.config, &config));
        if state.retry.as_ref().is_some_and(|retry| retry.at > Instant::now()) {
            return memory.save().await;
        }
        let Some(news) = memory.ledger.news(now) else {
            state.retry = None;
            return memory.save().await;
        };
        let Some(url) = config.notify.reveal_url()? else {
            return Ok(());
        };
        let message = snapshot.message(&news, &memory.ledger);
        let _posting = self.posting.lock().await;
        if let Err(failure) = webhook::post(&self.clients, &url, &message).await {
            state.retry = Some(Retry::after(state.retry.take(), failure.retry_after, config));
            return Err(failure.into());
        }
        state.retry = None;
        memory.ledger.delivered(&news);
        let saved = memory.save().await;
        tracing::info!(event = "notice_sent", notice = message.event, problems = message.count);
        saved
    }

    async fn look(&self, config: Arc<Config>) -> Result<Snapshot> {
        let look = self.services.store.read(move |db| {
            let users = users::all(db)?;
            let problems = health::problems::find(&config, db, &users, true);
            Ok(problems.map(|problems| Snapshot::new(problems, users)))
        });
        look.await?
    }
}

impl Retry {
    fn after(previous: Option<Self>, asked: Option<Duration>, config: Arc<Config>) -> Self {
        let backoff = previous.map_or(SHORTEST_REST, |it| (it.backoff * 2).min(LONGEST_BACKOFF));
        let wait = asked.unwrap_or_default().clamp(backoff, LONGEST_RETRY_AFTER);
        Self { backoff, at: Instant::now() + wait, config }
    }
}
