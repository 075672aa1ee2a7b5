//! The one way to a token: stores, refreshes and deletes grants.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::{Notify, Semaphore, SemaphorePermit, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, error, info, warn};

use super::account::AccountToken;
use super::grant::{Grant, GrantKey, now_ms};
use super::secrets::Secrets;
use super::vault::{Origin, Vault};
use super::verdict::{self, Lifetime};
use crate::config::{Config, Storage};
use crate::provider::{Access, Error, ErrorKind, Providers, TokenSource, Tokens};
use crate::support::lock::{self, Lock};
use crate::support::throttle::Throttle;
use crate::support::workers::Workers;
use crate::support::{fingerprint, sqlite, suspend};

/// Refreshes at once for each provider. After downtime the rest wait their turn.
pub(super) const LANES: usize = 16;
/// How long past shutdown an unsaved token keeps the process alive, trying to write it.
const LAST_CHANCE: Duration = Duration::from_secs(30);
const WRITE_RETRY: Duration = Duration::from_millis(500);
/// Longer than any refresh takes, so whoever holds the lock this long cannot write.
const LOCK_PATIENCE: Duration = Duration::from_secs(100);
const STUCK: &str = "another meetsync process is stuck on this user's token; see its log";
/// While another program holds the file's write lock, rotation looks for work only this often.
const WRITER_PATIENCE: Duration = Duration::from_secs(10);

/// A connection, and the thread that uses it.
struct SharedVault {
    vault: Arc<Mutex<Vault>>,
    thread: Workers,
}

impl From<Vault> for SharedVault {
    fn from(vault: Vault) -> Self {
        Self { vault: Arc::new(vault.into()), thread: Workers::new("vault", 1) }
    }
}

pub struct Keeper {
    writer: SharedVault,
    /// A connection of its own, so that a token can be read while a write waits.
    reader: SharedVault,
    providers: Providers,
    storage: Storage,
    margin: Mutex<Duration>,
    lanes: HashMap<&'static str, Semaphore>,
    accounts: Mutex<HashMap<&'static str, Arc<AccountToken>>>,
    tasks: TaskTracker,
    stopping: CancellationToken,
    /// Grants whose newest token exists only in memory, and why.
    unsaved: Mutex<HashMap<i64, String>>,
    throttle: Throttle,
    /// Signalled when a grant is new, is found dead or comes back.
    pub changed: Notify,
}

/// A grant that nobody can refresh or delete until this is dropped.
pub struct Held<'a> {
    pub grant: Grant,
    keeper: &'a Keeper,
    _lock: Lock,
}

impl Held<'_> {
    pub async fn delete(self) -> Result<()> {
        let id = self.grant.id;
        self.keeper.write(move |vault| vault.delete(id)).await
    }
}

async fn on<T: Send + 'static>(
    shared: &SharedVault,
    work: impl FnOnce(&mut Vault) -> Result<T> + Send + 'static,
) -> Result<T> {
    let vault = shared.vault.clone();
    let result = shared.thread.run(move || suspend::deferring(|| work(&mut vault.lock()))).await?;
    result.map_err(|error| match error.downcast_ref() {
        Some(cause) => anyhow!(sqlite::explain("tokens.db", cause)),
        None => error,
    })
}

impl Keeper {
    pub fn open(config: &Config, providers: Providers) -> Result<Arc<Self>> {
        let writer = Vault::open(config)?;
        let reader = Vault::open_to_read(config)?;
        let lanes = providers.iter().map(|provider| (provider.facts().name, Semaphore::new(LANES)));
        Ok(Arc::new(Self {
            writer: writer.into(),
            reader: reader.into(),
            lanes: lanes.collect(),
            providers,
            storage: config.storage.clone(),
            margin: Mutex::new(config.tokens.refresh_margin),
            accounts: Mutex::default(),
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
        self.accounts.lock().clear();
        let clients = self.providers.consents().map(|(name, app)| (name, app.client_digest()));
        for (name, client) in clients.collect::<Vec<_>>() {
            self.write(move |vault| vault.retry_refused(name, Some(&client))).await?;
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

    /// The token of a provider's account, which all callers share.
    pub fn account_token(&self, provider: &str) -> Result<Arc<dyn TokenSource>> {
        let provider = self.providers.get(provider)?;
        let mut accounts = self.accounts.lock();
        let token = accounts.entry(provider.facts().name);
        Ok(token.or_insert_with(|| Arc::new(AccountToken::new(provider.clone()))).clone())
    }

    pub async fn grants(&self) -> Result<Vec<Grant>> {
        on(&self.reader, |vault| vault.all()).await
    }

    pub async fn grant(&self, which: GrantKey) -> Result<Option<Grant>> {
        on(&self.reader, move |vault| vault.find(&which)).await
    }

    /// The grant with its stored access token, which may have expired.
    pub async fn access(&self, which: GrantKey) -> Result<(Grant, Arc<Access>)> {
        let opened = on(&self.reader, move |vault| vault.unseal(&which)).await?;
        let (grant, secrets) =
            opened.context("there is no grant for this user; they need to connect again")?;
        Ok((grant, secrets.access))
    }

    /// The grants of each provider that are soonest due.
    pub(super) async fn soonest(&self, limit: usize) -> Result<Vec<Grant>> {
        // Nothing can be rotated while the writer is stuck.
        drop(tokio::time::timeout(WRITER_PATIENCE, self.writer.thread.run(|| ())).await);
        let names: Vec<_> = self.providers.consents().map(|(name, _)| name).collect();
        on(&self.reader, move |vault| {
            let each = names.into_iter().map(|name| vault.soonest(name, limit as i64));
            Ok(each.collect::<Result<Vec<_>>>()?.concat())
        })
        .await
    }

    /// Stores the tokens from a consent, before anything else is done with them.
    pub async fn admit(
        &self,
        provider: &'static str,
        tokens: &Tokens,
        asked_at: i64,
    ) -> Result<i64> {
        let refresh_token =
            tokens.refresh_token.clone().context("the provider sent no refresh token")?;
        let secrets = Secrets::imported(refresh_token).updated(tokens);
        let lifetime = Lifetime::new(asked_at, tokens.lifetime, *self.margin.lock());
        let client = self.providers.consent(provider)?.client_digest();
        let origin = Origin::Consent { lifetime, client };
        Ok(self.write(move |vault| vault.admit(provider, &secrets, &origin)).await?.0)
    }

    /// Stores a refresh token from elsewhere. Says whether it is new to us.
    pub async fn admit_imported(
        &self,
        provider: &'static str,
        token: SecretString,
    ) -> Result<(i64, bool)> {
        let origin =
            Origin::Import { digest: fingerprint(format!("{provider}:{}", token.expose_secret())) };
        self.write(move |vault| vault.admit(provider, &Secrets::imported(token), &origin)).await
    }

    /// Gives a grant its owner, in place of any older grant of theirs. Says whether the owner
    /// now has a grant, which they lack if this one was deleted meanwhile.
    pub async fn bind(&self, id: i64, owner: String) -> Result<bool> {
        self.write(move |vault| vault.bind(id, &owner)).await
    }

    /// The grant as it stands once no refresh of it is under way. A reason to delete it must be
    /// checked on this, since a refresh may have brought it back.
    pub async fn hold(&self, id: i64) -> Result<Option<Held<'_>>> {
        let path = self.storage.lock(&format!("grant-{id}"));
        let lock = tokio::time::timeout(LOCK_PATIENCE, Lock::take(&path)).await.context(STUCK)?;
        let _lock = lock.with_context(|| format!("cannot lock {}", path.display()))?;
        Ok(self.grant(GrantKey::Id(id)).await?.map(|grant| Held { grant, keeper: self, _lock }))
    }

    /// Refreshes a grant, unless someone has done so since the caller read it. The outcome, good
    /// or bad, is then in the grant. Returns the kind of failure, if this call met one. An error
    /// means that the outcome could not be stored.
    pub async fn refresh(self: &Arc<Self>, seen: &Grant) -> Result<Option<ErrorKind>> {
        if let Some(reason) = self.unsaved.lock().get(&seen.id) {
            bail!("{reason}");
        }
        let (keeper, seen, (unsaved, early_answer)) =
            (self.clone(), seen.clone(), oneshot::channel());
        let task = self.see_through(async move { keeper.refresh_alone(&seen, unsaved).await });
        match early_answer.await {
            Ok(error) => Err(error),
            Err(_) => task.await?,
        }
    }

    async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Vault) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        on(&self.writer, work).await
    }

    /// Never waits for one of the two while it has the other. So a stopped process holds few
    /// grants, and one that waits for them holds no lane.
    async fn lock_and_lane(&self, grant: &Grant) -> Result<(Lock, SemaphorePermit<'_>)> {
        let lanes =
            self.lanes.get(grant.provider.as_str()).context("the provider is not configured")?;
        let path = self.storage.lock(&format!("grant-{}", grant.id));
        let mut deadline = None;
        loop {
            let lane = lanes.acquire().await?;
            let lock =
                Lock::try_take(&path).with_context(|| format!("cannot lock {}", path.display()))?;
            if let Some(lock) = lock {
                return Ok((lock, lane));
            }
            drop(lane);
            let now = tokio::time::Instant::now();
            anyhow::ensure!(now < *deadline.get_or_insert(now + LOCK_PATIENCE), STUCK);
            tokio::time::sleep(lock::POLL).await;
        }
    }

    async fn refresh_alone(
        &self,
        seen: &Grant,
        unsaved: oneshot::Sender<anyhow::Error>,
    ) -> Result<Option<ErrorKind>> {
        let app = self.providers.consent(&seen.provider)?;
        let turn = self.stopping.run_until_cancelled(self.lock_and_lane(seen));
        let (_lock, lane) = turn.await.context("shutting down")??;
        let (id, version) = (seen.id, seen.version);
        let Some((grant, secrets)) =
            self.write(move |vault| vault.begin_refresh(id, version)).await?
        else {
            return Ok(None);
        };
        let (client, asked_at) = (app.client_digest(), now_ms());
        let reply = app.refresh(&secrets.refresh_token).await;
        drop(lane);
        match reply {
            Ok(tokens) => {
                let lifetime = Lifetime::new(asked_at, tokens.lifetime, *self.margin.lock());
                self.store(&grant, secrets.updated(&tokens), lifetime, client, unsaved).await?;
                self.note_success(&grant).await.map(|()| None)
            }
            Err(error) => {
                self.note_failure(&grant, &error, client).await.map(|()| Some(error.kind()))
            }
        }
    }

    /// Writes the new token, however long that takes, holding the grant's lock meanwhile so
    /// that nobody sends the spent one. The caller hears of the first failure and goes on.
    async fn store(
        &self,
        grant: &Grant,
        secrets: Secrets,
        lifetime: Lifetime,
        client: String,
        caller: oneshot::Sender<anyhow::Error>,
    ) -> Result<()> {
        let (id, user) = (grant.id, grant.handle());
        let (mut caller, mut deadline) = (Some(caller), None);
        loop {
            let (secrets, client) = (secrets.clone(), client.clone());
            let Err(cause) =
                self.write(move |vault| vault.refreshed(id, &secrets, lifetime, &client)).await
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
        let (provider, user) = (grant.provider.clone(), grant.handle());
        debug!(event = "token_refreshed", provider, user);
        if let Some(failures) = self.throttle.recovered(&user) {
            info!(event = "refresh_recovered", provider, user, failures);
        }
        if grant.state.is_dead() {
            // It was not dead, so the others that were refused may not be either.
            self.write(move |vault| vault.retry_refused(&provider, None)).await?;
            self.changed.notify_one();
        } else if grant.source_id.is_none() && !grant.has_worked() {
            // An import that was cut short can now be finished.
            self.changed.notify_one();
        }
        Ok(())
    }

    async fn note_failure(&self, grant: &Grant, error: &Error, client: String) -> Result<()> {
        let (id, provider, user) = (grant.id, &grant.provider, grant.handle());
        let mut is_proven = grant.good_client.as_ref() == Some(&client);
        if !is_proven && error.is(ErrorKind::TokenRequestRejected) {
            let client = client.clone();
            is_proven = on(&self.reader, move |vault| vault.client_has_worked(&client)).await?;
        }
        let verdict = verdict::after_failure(grant, error, is_proven, now_ms());
        let needs_consent = verdict.state.is_dead();
        // An import reports its own bad rows.
        if let Some(failures) = grant.source_id.as_ref().and_then(|_| self.throttle.failed(&user)) {
            let error = verdict.state.setback().map(|setback| setback.error.as_str());
            warn!(event = "refresh_failed", provider, user, failures, needs_consent, error);
        }
        self.write(move |vault| vault.failed(id, &verdict, &client)).await?;
        if needs_consent != grant.state.is_dead() {
            self.changed.notify_one();
        }
        Ok(())
    }
}
