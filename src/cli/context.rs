//! What commands share: the settings, the services, and finding a user.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use futures_util::StreamExt;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook_tokio::Signals;

use super::logging::Logging;
use crate::config::{Config, UsageError};
use crate::model::{ConnectedBy, User, UserState};
use crate::provider::{self, ErrorKind, Provider, Session};
use crate::services::Services;
use crate::store::users;
use crate::support::suspend;
use crate::tokens::now_ms;

pub struct Context {
    pub config: Option<PathBuf>,
    pub json: bool,
    pub logging: Logging,
}

/// The `--user` flag of the live commands.
#[derive(clap::Args)]
pub struct Who {
    /// An e-mail address or provider:id
    #[arg(long)]
    pub user: String,
}

impl Context {
    pub fn load(&self) -> Result<Config> {
        let config = Config::load(self.config.as_deref())?;
        self.logging.set(config.log);
        Ok(config)
    }

    /// Runs a command that may use tokens. However it ends, Ctrl-C included, any refresh
    /// that it began is stored before the process exits.
    pub async fn with_services<T>(
        &self,
        command: impl AsyncFnOnce(&Arc<Services>) -> Result<T>,
    ) -> Result<T> {
        let services = Services::open(self.load()?)?;
        suspend::handle_ctrl_z()?;
        let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
        let result = tokio::select! {
            result = command(&services) => result,
            _ = signals.next() => Err(anyhow!("interrupted; a sync or import can be run again, \
                but a change at the provider may have been made")),
        };
        services.close().await;
        result
    }

    /// Runs a command that calls a provider as one user.
    pub async fn as_user<T>(
        &self,
        who: &Who,
        command: impl AsyncFnOnce(&Live) -> Result<T>,
    ) -> Result<T> {
        self.with_services(async |services| {
            Live::new(services, find_user(services, &who.user).await?)?.run(command).await
        })
        .await
    }
}

pub struct Live {
    pub services: Arc<Services>,
    pub user: User,
    pub provider: Arc<dyn Provider>,
    pub session: Session,
}

impl Live {
    pub fn new(services: &Arc<Services>, user: User) -> Result<Self> {
        let (provider, session) = services.session(&user, Some(now_ms()))?;
        Ok(Self { services: services.clone(), user, provider, session })
    }

    /// Adds the link to consent again to any error that doing so would mend.
    pub async fn run<T>(&self, command: impl AsyncFnOnce(&Self) -> Result<T>) -> Result<T> {
        let error = match command(self).await {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let (who, link) =
            (self.user.label(), self.services.config().http.connect_url(&self.user.provider));
        match error.downcast_ref().map(provider::Error::kind) {
            _ if self.user.connection == ConnectedBy::Account => Err(error),
            Some(ErrorKind::NotCovered) => {
                bail!("{error:#}; once the scope is added, {who} must consent again at {link}")
            }
            Some(ErrorKind::NoToken) => {
                crate::users::reconcile(&self.services).await?;
                bail!("{error:#}; if the grant has ended, {who} must consent again at {link}")
            }
            _ => Err(error),
        }
    }
}

pub async fn find_user(services: &Services, name: &str) -> Result<User> {
    let wanted = name.trim().to_owned();
    only_one(name, services.store.read(move |db| users::matching(db, &wanted)).await?)
}

/// An address may belong to several accounts. Removed ones count only if there is no other.
pub fn only_one(name: &str, mut found: Vec<User>) -> Result<User> {
    if found.iter().any(|user| user.state != UserState::Removed) {
        found.retain(|user| user.state != UserState::Removed);
    }
    if found.len() > 1 {
        let handles: Vec<_> = found.iter().map(User::handle).collect();
        bail!(UsageError(format!(
            "{name} is more than one user; name one of {}",
            handles.join(", ")
        )));
    }
    Ok(found.pop().ok_or_else(|| {
        UsageError(format!("there is no user {name}; `meetsync users list` shows them all"))
    })?)
}
