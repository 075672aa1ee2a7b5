//! One access token for all of an account's calls. It is kept in memory only, since another can
//! be had at any time.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::grant::now_ms;
use super::verdict::Lifetime;
use crate::provider::{Access, Error, Provider, Result, TokenSource};

const MARGIN: Duration = Duration::from_secs(300);
/// A failure is every caller's answer for this long, so that a pass asks only a few times.
const RETRY_AFTER_MS: i64 = 2000;

pub struct AccountToken {
    provider: Arc<dyn Provider>,
    /// Locked while a token is fetched, so that callers share the one.
    state: Mutex<State>,
}

enum State {
    Empty,
    Held { access: Arc<Access>, lifetime: Lifetime },
    Failed { error: Error, until: i64 },
}

impl AccountToken {
    pub fn new(provider: Arc<dyn Provider>) -> Self {
        Self { provider, state: Mutex::new(State::Empty) }
    }

    async fn get(&self, refused: Option<&Access>) -> Result<Arc<Access>> {
        let mut state = self.state.lock().await;
        let asked_at = now_ms();
        let mut old = None;
        match &*state {
            State::Held { access, .. } if refused.is_some_and(|token| token.same_token(access)) => {
            }
            State::Held { access, lifetime } if asked_at < lifetime.due_at => {
                return Ok(access.clone());
            }
            State::Held { access, lifetime } => old = Some((access.clone(), lifetime.expires_at)),
            State::Failed { error, until } if asked_at < *until => return Err(error.clone()),
            State::Failed { .. } | State::Empty => {}
        }
        let account = self.provider.account();
        let account = account.ok_or_else(|| Error::no_token("the account is not configured"))?;
        let issued = account.issue_token().await;
        let until = now_ms() + RETRY_AFTER_MS;
        let (access, lifetime) = match (issued, old) {
            (Ok(tokens), _) => {
                (Arc::new(tokens.access), Lifetime::new(asked_at, tokens.lifetime, MARGIN))
            }
            // The old token serves while it lasts.
            (Err(_), Some((access, expires_at))) if until < expires_at => {
                (access, Lifetime { expires_at, due_at: until })
            }
            (Err(cause), _) => {
                let error = Error::no_token(cause.to_string());
                *state = State::Failed { error: error.clone(), until };
                return Err(error);
            }
        };
        *state = State::Held { access: access.clone(), lifetime };
        Ok(access)
    }
}

#[async_trait]
impl TokenSource for AccountToken {
    async fn current(&self) -> Result<Arc<Access>> {
        self.get(None).await
    }

    async fn renew(&self, refused: &Access) -> Result<()> {
        self.get(Some(refused)).await.map(drop)
    }
}
