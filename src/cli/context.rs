//! What commands share: the settings, the services, and a user's session.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use futures_util::StreamExt;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook_tokio::Signals;

use super::logging::Logging;
use crate::config::Config;
use crate::model::{ConnectedBy, User};
use crate::provider::{self, ErrorKind, Provider, Session};
use crate::services::Services;
use crate::support::suspend;
use crate::tokens::now_ms;
use crate::users::{self, find_user};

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
                users::reconcile(&self.services).await?;
                bail!("{error:#}; if the grant has ended, {who} must consent again at {link}")
            }
            _ => Err(error),
        }
    }
}
