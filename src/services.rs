//! What every job works with: the settings, the providers, the keeper and the store.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use parking_lot::RwLock;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;

use crate::config::{Config, UsageError};
use crate::model::{ConnectedBy, User};
use crate::provider::{Provider, Providers, Session};
use crate::store::{self, Store};
use crate::support::lock::Lock;
use crate::tokens::{self, GrantKey, Keeper, Lease};

/// For each request in flight: its connection, one that is idle or lent, and the locks of runs.
const DESCRIPTORS_PER_REQUEST: u64 = 4;
/// For the databases, refreshes, downloads and the listener.
const OTHER_DESCRIPTORS: u64 = 96;

pub struct Services {
    pub providers: Providers,
    pub keeper: Arc<Keeper>,
    pub store: Store,
    /// Cancelled by [`Self::close`], which ends the work that was started in the background.
    pub stopping: CancellationToken,
    config: RwLock<Arc<Config>>,
}

impl Services {
    pub fn open(config: Config) -> Result<Arc<Self>> {
        let providers = Self::preflight(&config)?;
        Self::open_with(config, providers)
    }

    /// Refuses a bad configuration, a wrong key or a newer file, and only then makes the
    /// directories.
    pub fn preflight(config: &Config) -> Result<Providers> {
        let providers = Providers::new(config)?;
        reserve_descriptors(config)?;
        store::FORMAT.peek(&config.storage.meetings_db())?;
        tokens::check_key(config)?;
        store::create_directories(&config.storage).with_context(|| {
            let path = config.storage.private();
            format!("cannot create {}; check storage.dir and who owns it", path.display())
        })?;
        Ok(providers)
    }

    pub fn open_with(config: Config, providers: Providers) -> Result<Arc<Self>> {
        let has_account = providers.iter().any(|provider| provider.account().is_some());
        Ok(Arc::new(Self {
            keeper: Keeper::open(&config, providers.clone())?,
            store: Store::open(&config.storage, has_account)?,
            providers,
            stopping: CancellationToken::new(),
            config: RwLock::new(Arc::new(config)),
        }))
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.read().clone()
    }

    pub async fn reconfigure(&self, config: Config) -> Result<()> {
        reserve_descriptors(&config)?;
        self.providers.reconfigure(&config)?;
        *self.config.write() = Arc::new(config);
        self.keeper.reconfigure(&self.config()).await
    }

    /// Sees refreshes through, and leaves `meetings.db` complete in its main file if it can.
    pub async fn close(&self) {
        self.stopping.cancel();
        self.keeper.finish().await;
        // Failing this loses nothing: the log is part of the database.
        let _ = self.store.shrink_log().await;
    }

    /// Calls as a user, with their own grant or their account's token. With `retry_before`, in
    /// epoch milliseconds, a grant that failed before then is tried again at once.
    pub fn session(
        &self,
        user: &User,
        retry_before: Option<i64>,
    ) -> Result<(Arc<dyn Provider>, Session)> {
        let provider = self.providers.get(&user.provider)?.clone();
        let session = match user.connection {
            ConnectedBy::Account => self.account_session(&*provider)?,
            ConnectedBy::User => {
                self.providers.consent(&user.provider)?;
                let grant = GrantKey::User(user.provider.clone(), user.source_id.clone());
                let lease = Lease::new(self.keeper.clone(), grant, retry_before);
                let limit = provider.facts().limit_scope.of(user).into();
                Session { limit, ..Session::with_tokens("", lease) }
            }
        };
        let (user_id, address) = (user.source_id.clone(), user.email.clone());
        Ok((provider, Session { user_id, address, licence: user.licence, ..session }))
    }

    pub fn account_session(&self, provider: &dyn Provider) -> Result<Session> {
        let name = provider.facts().name;
        let Some(account) = provider.account() else {
            bail!(UsageError(format!("[{name}.account] is not configured")));
        };
        Ok(Session {
            limit: account.account_id(),
            connection: ConnectedBy::Account,
            ..Session::with_tokens("", self.keeper.account_token(name)?)
        })
    }

    /// Whether the settings give a way to read this user's data.
    pub fn can_reach(&self, user: &User) -> bool {
        self.providers.get(&user.provider).is_ok_and(|provider| match user.connection {
            ConnectedBy::User => provider.consent().is_some(),
            ConnectedBy::Account => provider.account().is_some(),
        })
    }

    /// Keeps any other task or process from doing the work of this name meanwhile.
    pub async fn lock(&self, name: &str) -> Result<Lock> {
        let path = self.config().storage.lock(name);
        Lock::take(&path).await.with_context(|| format!("cannot lock {}", path.display()))
    }

    /// As [`Self::lock`], unless someone is doing it now.
    pub fn try_lock(&self, name: &str) -> Result<Option<Lock>> {
        let path = self.config().storage.lock(name);
        Lock::try_take(&path).with_context(|| format!("cannot lock {}", path.display()))
    }
}

/// Raises the limit on open files as far as it goes, and refuses a setting that needs more.
pub fn reserve_descriptors(config: &Config) -> Result<(), UsageError> {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let most = limit.saturating_sub(OTHER_DESCRIPTORS) / DESCRIPTORS_PER_REQUEST;
    let wanted = config.sync.concurrency as u64;
    if wanted > most {
        return Err(UsageError(format!(
            "sync.concurrency = {wanted} needs more than this process's limit of {limit} \
             descriptors; set it to {most} or less, or raise the limit (LimitNOFILE, or ulimit -n)"
        )));
    }
    Ok(())
}
