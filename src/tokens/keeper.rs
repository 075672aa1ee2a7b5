//! Refreshes grants.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::{Notify, Semaphore, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, error, info, warn};

use super::grant::{Grant, GrantKey, Lifetime, Secrets, now_ms, retry_delay};
use super::vault::{Origin, Vault};
use crate::config::{Config, Storage};
use crate::provider::{Error, ErrorKind, Provider, Providers, Tokens};
use crate::support::lock::Lock;
use crate::support::throttle::Throttle;
use crate::support::{fingerprint, sqlite};

/// Refreshes at once. After downtime the rest wait their turn, so there is no stampede.
pub(super) const LANES: usize = 16;
/// How long past shutdown an unsaved token keeps the process alive, trying to write it.
const LAST_CHANCE: Duration = Duration::from_secs(30);
const WRITE_RETRY: Duration = Duration::from_millis(500);
/// Longer than any refresh takes, so whoever holds the lock this long cannot write.
const LOCK_PATIENCE: Duration = Duration::from_secs(100);

pub struct Keeper {
    vault: Arc<Mutex<Vault>>,
    pub(super) providers: Providers,
    storage: Storage,
    margin: Mutex<Duration>,
    lanes: Semaphore,
    tasks: TaskTracker,
    stopping: CancellationToken,
    /// Grants whose newest token exists only in memory, and why.
    unsaved: Mutex<HashMap<i64, String>>,
    throttle: Throttle,
    /// Signalled when a grant is new, is found dead or comes back.
    pub changed: Notify,
}

impl Keeper {
    pub fn open(config: &Config, providers: Providers) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            vault: Arc::new(Mutex::new(Vault::open(config)?)),
            providers,
            storage: config.storage.clone(),
            margin: Mutex::new(config.tokens.refresh_margin),
            lanes: Semaphore::new(LANES),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            unsaved: Mutex::default(),
            throttle: Throttle::default(),
            changed: Notify::new(),
        }))
    }

    /// Takes on a new margin, and retries the grants that an earlier client secret failed for.
    pub async fn reconfigure(&self, config: &Config) -> Result<()> {
        *self.margin.lock() = config.tokens.refresh_margin;
        for provider in self.providers.iter() {
            let (name, client) = (provider.facts().name, provider.policy().client);
            self.vault(move |vault| vault.retry_refused(name, Some(&client))).await?;
        }
        Ok(())
    }

    /// Starts no more refreshes, and waits for those under way to be stored.
    pub async fn finish(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Runs work that holds a new token, which neither the caller nor shutdown may cut short.
    pub fn see_through<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        self.tasks.spawn(work)
    }

    pub fn unsaved_tokens(&self) -> usize {
        self.unsaved.lock().len()
    }

    pub async fn vault<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Vault) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let vault = self.vault.clone();
        let result = tokio::task::spawn_blocking(move || work(&mut vault.lock())).await?;
        result.map_err(|error| match error.downcast_ref() {
            Some(cause) => anyhow!(sqlite::explain("tokens.db", cause)),
            None => error,
        })
    }

    pub async fn grant(&self, which: GrantKey) -> Result<Grant> {
        let grant = self.vault(move |vault| vault.get(&which)).await?;
        grant.context("there is no grant for this user; they need to connect again")
    }

    /// Stores the tokens from a consent, before anything else is done with them.
    pub async fn admit(
        &self,
        provider: &dyn Provider,
        tokens: &Tokens,
        asked_at: i64,
    ) -> Result<i64> {
        let refresh_token =
            tokens.refresh_token.clone().context("the provider sent no refresh token")?;
        let secrets = Secrets::imported(refresh_token).updated(tokens);
        let lifetime = Lifetime::new(asked_at, tokens.lifetime, *self.margin.lock());
        let (name, origin) =
            (provider.facts().name, Origin::Consent { lifetime, client: provider.policy().client });
        Ok(self.vault(move |vault| vault.admit(name, &secrets, &origin)).await?.0)
    }

    /// Stores a refresh token from elsewhere. Says whether it is new to us.
    pub async fn admit_imported(
        &self,
        provider: &'static str,
        token: SecretString,
    ) -> Result<(i64, bool)> {
        let origin =
            Origin::Import { digest: fingerprint(format!("{provider}:{}", token.expose_secret())) };
        self.vault(move |vault| vault.admit(provider, &Secrets::imported(token), &origin)).await
    }

    /// Deletes a grant once no refresh of it is under way.
    pub async fn delete(&self, id: i64) -> Result<()> {
        let _lock = self.lock(id).await?;
        self.vault(move |vault| vault.delete(id)).await
    }

    /// Refreshes a grant, unless someone has done so since the caller saw `version`. The
    /// outcome, good or bad, is then in the grant. An error means that it could not be stored.
    pub async fn refresh(self: &Arc<Self>, id: i64, version: i64) -> Result<()> {
        if let Some(reason) = self.unsaved.lock().get(&id) {
            bail!("{reason}");
        }
        let (keeper, (unsaved, early_answer)) = (self.clone(), oneshot::channel());
        let task =
            self.see_through(async move { keeper.refresh_alone(id, version, unsaved).await });
        match early_answer.await {
            Ok(error) => Err(error),
            Err(_) => task.await?,
        }
    }

    async fn lock(&self, id: i64) -> Result<Lock> {
        let path = self.storage.lock(&format!("grant-{id}"));
        let lock = tokio::time::timeout(LOCK_PATIENCE, Lock::take(&path)).await;
        let lock =
            lock.context("another meetsync process is stuck on this user's token; see its log")?;
        lock.with_context(|| format!("cannot lock {}", path.display()))
    }

    async fn refresh_alone(
        &self,
        id: i64,
        version: i64,
        unsaved: oneshot::Sender<anyhow::Error>,
    ) -> Result<()> {
        let turn = async { anyhow::Ok((self.lock(id).await?, self.lanes.acquire().await?)) };
        let (_lock, lane) =
            self.stopping.run_until_cancelled(turn).await.context("shutting down")??;
        let load = move |vault: &mut Vault| {
            let grant = vault.get(&GrantKey::Id(id)).inspect_err(|error| {
                // A damaged row would otherwise stay first in line for ever.
                let _ = vault.failed(
                    id,
                    &error.to_string(),
                    false,
                    now_ms() + retry_delay(i64::MAX, false),
                    None,
                );
            });
            let grant = grant?.filter(|grant| grant.version == version);
            grant.map(|grant| vault.begin_refresh(id).map(|()| grant)).transpose()
        };
        let Some(grant) = self.vault(load).await? else {
            return Ok(());
        };
        let provider = self.providers.get(&grant.provider)?;
        let (client, asked_at) = (provider.policy().client, now_ms());
        let reply = provider.refresh(&grant.secrets.refresh_token).await;
        drop(lane);
        match reply {
            Ok(tokens) => {
                let lifetime = Lifetime::new(asked_at, tokens.lifetime, *self.margin.lock());
                self.store(&grant, &tokens, lifetime, client, unsaved).await?;
                self.note_success(&grant).await
            }
            Err(error) => self.note_failure(&grant, error, client).await,
        }
    }

    /// Writes the new token, however long that takes, holding the grant's lock meanwhile so
    /// that nobody sends the spent one. The caller hears of the first failure and goes on.
    async fn store(
        &self,
        grant: &Grant,
        tokens: &Tokens,
        lifetime: Lifetime,
        client: String,
        caller: oneshot::Sender<anyhow::Error>,
    ) -> Result<()> {
        let (id, secrets, user) = (grant.id, grant.secrets.updated(tokens), handle(grant));
        let (mut caller, mut deadline) = (Some(caller), None);
        loop {
            let (secrets, client) = (secrets.clone(), client.clone());
            let Err(cause) =
                self.vault(move |vault| vault.refreshed(id, &secrets, lifetime, &client)).await
            else {
                if self.unsaved.lock().remove(&id).is_some() {
                    info!(event = "token_saved", provider = grant.provider, user);
                }
                return Ok(());
            };
            let reason =
                format!("the new token is held in memory until it can be written: {cause:#}");
            self.unsaved.lock().insert(id, reason.clone());
            if let Some(caller) = caller.take() {
                error!(event = "token_unsaved", provider = grant.provider, user, error = reason);
                let _ = caller.send(anyhow!(reason));
            }
            let now = tokio::time::Instant::now();
            if self.stopping.is_cancelled() && now > *deadline.get_or_insert(now + LAST_CHANCE) {
                error!(
                    event = "token_lost",
                    provider = grant.provider,
                    user,
                    error = format!("{cause:#}")
                );
                return Err(cause);
            }
            tokio::time::sleep(WRITE_RETRY).await;
        }
    }

    async fn note_success(&self, grant: &Grant) -> Result<()> {
        let (provider, user) = (grant.provider.clone(), handle(grant));
        debug!(event = "token_refreshed", provider, user);
        if let Some(failures) = self.throttle.recovered(&user) {
            info!(event = "refresh_recovered", provider, user, failures);
        }
        if grant.dead_since.is_some() {
            // It was not dead, so the others that were refused may not be either.
            self.vault(move |vault| vault.retry_refused(&provider, None)).await?;
            self.changed.notify_one();
        }
        Ok(())
    }

    async fn note_failure(&self, grant: &Grant, error: Error, client: String) -> Result<()> {
        use ErrorKind::{ClientRejected, GrantRejected, TokenRequestRejected};
        let (id, provider, user) = (grant.id, &grant.provider, handle(grant));
        let dead = match error.kind() {
            GrantRejected => true,
            // The provider does not say which is at fault. A secret that has worked is trusted.
            TokenRequestRejected if grant.good_client.as_ref() == Some(&client) => true,
            TokenRequestRejected => {
                let client = client.clone();
                self.vault(move |vault| vault.client_has_worked(&client)).await?
            }
            ClientRejected => false,
            _ => grant.dead_since.is_some(),
        };
        let failure = match error.kind() {
            ClientRejected => {
                format!("{error}; check {provider}.client_id and {provider}.client_secret")
            }
            TokenRequestRejected => {
                format!("{error}; the grant has ended, or {provider}.client_secret is wrong")
            }
            _ => error.to_string(),
        };
        let now = now_ms();
        let delay = retry_delay(now - grant.failing_since.unwrap_or(now), dead);
        let due_at = (now + delay).max(error.retry_at().map_or(0, |time| time.unix() * 1000));
        let refused = matches!(error.kind(), ClientRejected | GrantRejected | TokenRequestRejected)
            .then_some(client);
        // An import reports its own bad rows.
        if let Some(failures) = grant.source_id.as_ref().and_then(|_| self.throttle.failed(&user)) {
            warn!(
                event = "refresh_failed",
                provider,
                user,
                failures,
                needs_consent = dead,
                error = failure
            );
        }
        self.vault(move |vault| vault.failed(id, &failure, dead, due_at, refused.as_deref()))
            .await?;
        if dead != grant.dead_since.is_some() {
            self.changed.notify_one();
        }
        Ok(())
    }
}

fn handle(grant: &Grant) -> String {
    format!("{}:{}", grant.provider, grant.source_id.as_deref().unwrap_or("(new)"))
}
