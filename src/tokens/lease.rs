//! Supplies one run with a user's access token.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::grant::{GrantKey, now_ms};
use super::keeper::Keeper;
use super::verdict;
use crate::provider::{Access, Error, Result, TokenSource};

pub struct Lease {
    keeper: Arc<Keeper>,
    which: GrantKey,
    /// Someone asked at this time, so an earlier failure is not waited out.
    retry_before: Option<i64>,
    state: Mutex<State>,
}

enum State {
    Empty,
    /// `until` is when to look at the grant again.
    Held {
        access: Arc<Access>,
        until: i64,
    },
    /// It stays so, and a run costs at most one bad refresh.
    Failed(Error),
}

impl Lease {
    pub fn new(keeper: Arc<Keeper>, which: GrantKey, retry_before: Option<i64>) -> Arc<Self> {
        Arc::new(Self { keeper, which, retry_before, state: Mutex::new(State::Empty) })
    }

    async fn acquire(&self, refused: Option<&Access>) -> anyhow::Result<(Arc<Access>, i64)> {
        let is_refused =
            |access: &Access| refused.is_some_and(|refused| refused.same_token(access));
        let (mut grant, mut access) = self.keeper.access(self.which.clone()).await?;
        if verdict::needs_refresh(&grant, is_refused(&access), self.retry_before, now_ms()) {
            let seen = (grant.id, grant.version);
            let stored = self.keeper.refresh(&grant).await;
            (grant, access) = self.keeper.access(self.which.clone()).await?;
            // With no room to store a new token, the old one serves while it lasts.
            let still_serves = !is_refused(&access) && grant.has_live_token(now_ms());
            if seen == (grant.id, grant.version) && !still_serves {
                stored?;
            }
        }
        let now = now_ms();
        match grant.state.setback() {
            Some(setback) if is_refused(&access) || !grant.has_live_token(now) => {
                anyhow::bail!("{}", setback.error)
            }
            None if now < grant.due_at => Ok((access, grant.due_at)),
            _ => Ok((access, grant.expires_at)),
        }
    }

    async fn hold(&self, refused: Option<&Access>) -> Result<Arc<Access>> {
        let mut state = self.state.lock().await;
        match &*state {
            State::Failed(error) => return Err(error.clone()),
            State::Held { access, until } => {
                let is_refused = refused.is_some_and(|refused| refused.same_token(access));
                if now_ms() < *until && !is_refused {
                    return Ok(access.clone());
                }
            }
            State::Empty => {}
        }
        match self.acquire(refused).await {
            Ok((access, until)) => {
                *state = State::Held { access: access.clone(), until };
                Ok(access)
            }
            Err(cause) => {
                let error = Error::no_token(format!("{cause:#}"));
                *state = State::Failed(error.clone());
                Err(error)
            }
        }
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
