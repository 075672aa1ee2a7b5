//! The two ends of the trip to a provider's consent page.
//!
//! A `state` is random, works once, lasts ten minutes, and only in the browser that got it.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use secrecy::SecretString;
use tokio::sync::Semaphore;
use tracing::{info, warn};

use super::App;
use super::pages::{self, Ending};
use crate::provider::{Authorization, ErrorKind, Provider};
use crate::support::throttle::Throttle;
use crate::support::{fingerprint, random_text};
use crate::sync::Enrolment;
use crate::tokens::now_ms;

const STATE_LIFETIME: Duration = Duration::from_secs(600);
/// Past this the oldest is forgotten, so a flood costs bounded memory and locks nobody out.
const MOST_STATES: usize = 4096;
const MOST_EXCHANGES: usize = 64;
const COOKIE: &str = "meetsync_browser";

struct Pending {
    provider: &'static str,
    /// A digest of the browser's cookie.
    browser: String,
    started: Instant,
    authorization: Authorization,
}

pub struct Consents {
    pending: Mutex<VecDeque<Pending>>,
    exchanges: Semaphore,
    throttle: Throttle,
}

impl Default for Consents {
    fn default() -> Self {
        Self {
            pending: Mutex::default(),
            exchanges: Semaphore::new(MOST_EXCHANGES),
            throttle: Throttle::default(),
        }
    }
}

impl Consents {
    fn begin(&self, pending: Pending) {
        let mut all = self.pending.lock();
        if all.len() >= MOST_STATES {
            all.pop_front();
        }
        all.push_back(pending);
    }

    fn take(
        &self,
        provider: &str,
        state: &str,
        browser: &str,
        now: Instant,
    ) -> Option<Authorization> {
        let (mut all, browser) = (self.pending.lock(), fingerprint(browser));
        all.retain(|pending| now - pending.started < STATE_LIFETIME);
        let ours = |pending: &Pending| {
            pending.provider == provider
                && pending.browser == browser
                && pending.authorization.state == state
        };
        let index = all.iter().position(ours)?;
        all.remove(index).map(|pending| pending.authorization)
    }
}

fn browser_cookie(headers: &HeaderMap) -> Option<&str> {
    let lines = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
    let value = lines
        .flat_map(|line| line.split(';'))
        .find_map(|pair| pair.trim().strip_prefix(COOKIE)?.strip_prefix('='));
    value.filter(|value| {
        value.len() == 43
            && value.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_')
    })
}

pub async fn connect(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Response {
    let http = &app.engine.config().http;
    let Ok(provider) = app.engine.providers.get(&name) else {
        return pages::not_found(http);
    };
    let (Ok(state), Ok(verifier), Ok(fresh)) = (random_text(), random_text(), random_text()) else {
        return pages::ending(http, provider.facts(), &Ending::Failed);
    };
    // The cookie is kept if there is one, so that two tabs do not undo each other.
    let browser = browser_cookie(&headers).unwrap_or(&fresh);
    let authorization =
        Authorization { redirect_uri: http.callback_url(&name), state, verifier: verifier.into() };
    let location = provider.authorize_url(&authorization).to_string();
    app.consents.begin(Pending {
        provider: provider.facts().name,
        browser: fingerprint(browser),
        started: Instant::now(),
        authorization,
    });
    let secure = if http.public_url.starts_with("https:") { "; Secure" } else { "" };
    let cookie = format!(
        "{COOKIE}={browser}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}",
        STATE_LIFETIME.as_secs()
    );
    (StatusCode::FOUND, [(header::LOCATION, location), (header::SET_COOKIE, cookie)])
        .into_response()
}

pub async fn callback(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    Query(mut query): Query<HashMap<String, String>>,
    headers: HeaderMap,
) -> Response {
    let http = &app.engine.config().http;
    let Ok(provider) = app.engine.providers.get(&name) else {
        return pages::not_found(http);
    };
    let Ok(_permit) = app.consents.exchanges.try_acquire() else {
        return pages::ending(http, provider.facts(), &Ending::Failed);
    };
    let sent = query.get("state").zip(browser_cookie(&headers));
    let authorization =
        sent.and_then(|(state, browser)| app.consents.take(&name, state, browser, Instant::now()));
    let ending = match (query.remove("code"), authorization) {
        // A denial may come with no state. It changes nothing, so it needs none.
        _ if query.contains_key("error") => Ending::Denied,
        (Some(code), Some(authorization)) => {
            let exchange = exchange(app.clone(), provider.clone(), code.into(), authorization);
            app.engine.keeper.see_through(exchange).await.unwrap_or(Ending::Failed)
        }
        _ => Ending::UnknownState,
    };
    pages::ending(http, provider.facts(), &ending)
}

async fn exchange(
    app: Arc<App>,
    provider: Arc<dyn Provider>,
    code: SecretString,
    authorization: Authorization,
) -> Ending {
    use ErrorKind::{GrantRejected, TokenRequestRejected};
    let (name, asked_at) = (provider.facts().name, now_ms());
    let (ending, error) = match provider.exchange_code(&code, &authorization).await {
        Err(error) if matches!(error.kind(), GrantRejected | TokenRequestRejected) => {
            (Ending::CodeExpired, format!("{error}; if this recurs, check {name}.client_secret"))
        }
        Err(error) => (Ending::Failed, error.to_string()),
        Ok(tokens) => match app.engine.enrol(&*provider, &tokens, asked_at).await {
            Ok(Enrolment::Enrolled(user, missing)) => {
                info!(event = "user_connected", provider = name, user = user.handle());
                app.consents.throttle.recovered(name);
                return Ending::Connected { who: user.label(), missing };
            }
            Ok(Enrolment::MissingScopes(scopes)) => (
                Ending::MissingScopes(scopes.clone()),
                format!("not granted: {}", scopes.join(", ")),
            ),
            Ok(Enrolment::DomainNotAllowed(email)) => (
                Ending::DomainNotAllowed(email),
                "the domain is not in http.allowed_email_domains".into(),
            ),
            Err(error) => (Ending::Failed, format!("{error:#}")),
        },
    };
    if let Some(failures) = app.consents.throttle.failed(name) {
        warn!(event = "consent_failed", provider = name, failures, error);
    }
    ending
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_expire_and_the_oldest_make_way() {
        let (consents, started) = (Consents::default(), Instant::now());
        for number in 0..=MOST_STATES {
            let authorization = Authorization {
                redirect_uri: String::new(),
                state: number.to_string(),
                verifier: "".into(),
            };
            consents.begin(Pending {
                provider: "p",
                browser: fingerprint("b"),
                started,
                authorization,
            });
        }
        assert!(consents.take("p", "0", "b", started).is_none());
        assert!(consents.take("p", "1", "b", started).is_some());
        assert!(consents.take("other", "2", "b", started).is_none());
        assert!(consents.take("p", "2", "b", started + STATE_LIFETIME).is_none());
    }
}
