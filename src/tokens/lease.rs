//! Supplies one job with a user's access token.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::{Grant, GrantKey, Keeper, now_ms};
use crate::provider::{Access, Error, ErrorKind, Result, TokenSource};

/// Once it fails to get a token it keeps failing, so a job costs at most one bad refresh.
pub struct Lease {
    keeper: Arc<Keeper>,
    which: GrantKey,
    /// Refresh even if the grant is waiting out a failure.
    insist: bool,
    held: Mutex<Option<Result<Held>>>,
}

struct Held {
    access: Arc<Access>,
    /// When to look at the grant again.
    until: i64,
}

impl Lease {
    pub fn new(keeper: Arc<Keeper>, which: GrantKey, insist: bool) -> Box<Self> {
        Box::new(Self { keeper, which, insist, held: Mutex::new(None) })
    }

    async fn acquire(&self, refused: Option<&Access>) -> anyhow::Result<Held> {
        let is_refused = |grant: &Grant| {
            refused.is_some_and(|refused| refused.same_token(&grant.secrets.access))
        };
        let mut grant = self.keeper.grant(self.which.clone()).await?;
        let wanted = match grant.failure {
            Some(_) => self.insist,
            None => is_refused(&grant),
        };
        if wanted || now_ms() >= grant.due_at {
            let seen = (grant.id, grant.version);
            let stored = self.keeper.refresh(grant.id, grant.version).await;
            grant = self.keeper.grant(self.which.clone()).await?;
            // With no room to store a new token, the old one serves while it lasts.
            if seen == (grant.id, grant.version)
                && (is_refused(&grant) || !grant.has_live_token(now_ms()))
            {
                stored?;
            }
        }
        let now = now_ms();
        match &grant.failure {
            Some(failure) if is_refused(&grant) || !grant.has_live_token(now) => {
                anyhow::bail!("{failure}")
            }
            _ => {
                let until = if grant.failure.is_none() && now < grant.due_at {
                    grant.due_at
                } else {
                    grant.expires_at
                };
                Ok(Held { access: grant.secrets.access, until })
            }
        }
    }

    async fn hold(&self, refused: Option<&Access>) -> Result<Arc<Access>> {
        let mut slot = self.held.lock().await;
        let stale = |held: &Held| {
            now_ms() >= held.until
                || refused.is_some_and(|refused| refused.same_token(&held.access))
        };
        let held = match &*slot {
            Some(held) if !held.as_ref().is_ok_and(stale) => held,
            _ => {
                let acquired = self.acquire(refused).await;
                &*slot.insert(
                    acquired.map_err(|error| Error::new(ErrorKind::NoToken, format!("{error:#}"))),
                )
            }
        };
        held.as_ref().map(|held| held.access.clone()).map_err(Error::clone)
    }
}

#[async_trait]
impl TokenSource for Lease {
    async fn current(&self) -> Result<Arc<Access>> {
        self.hold(None).await
    }

    async fn renew(&self, refused: &Access) -> Result<()> {
        self.hold(Some(refused)).await.map(drop)
    }
}
