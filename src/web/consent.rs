//! The two ends of the trip to a provider's consent page.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use secrecy::SecretString;
use tracing::{info, warn};

use super::app::App;
use super::pages::{self, Ending};
use super::states::{Pending, STATE_LIFETIME};
use crate::provider::{Authorization, ErrorKind};
use crate::support::{fingerprint, random_text};
use crate::tokens::now_ms;
use crate::users::{self, Enrolment};

const COOKIE: &str = "meetsync_browser";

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
    let http = &app.services.config().http;
    let (Ok(provider), Ok(consent)) =
        (app.services.providers.get(&name), app.services.providers.consent(&name))
    else {
        return pages::not_found(http);
    };
    let (Ok(state), Ok(verifier), Ok(fresh)) = (random_text(), random_text(), random_text()) else {
        return pages::ending(http, provider.facts(), &Ending::Failed);
    };
    // The cookie is kept if there is one, so that two tabs do not undo each other.
    let browser = browser_cookie(&headers).unwrap_or(&fresh);
    let authorization =
        Authorization { redirect_uri: http.callback_url(&name), state, verifier: verifier.into() };
    let location = consent.authorize_url(&authorization).to_string();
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
    let http = &app.services.config().http;
    let Ok(provider) = app.services.providers.get(&name) else {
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
            let exchange = exchange(app.clone(), provider.facts().name, code.into(), authorization);
            app.services.keeper.see_through(exchange).await.unwrap_or(Ending::Failed)
        }
        _ => Ending::UnknownState,
    };
    pages::ending(http, provider.facts(), &ending)
}

async fn exchange(
    app: Arc<App>,
    name: &'static str,
    code: SecretString,
    authorization: Authorization,
) -> Ending {
    use ErrorKind::{GrantRejected, TokenRequestRejected};
    let Ok(consent) = app.services.providers.consent(name) else {
        return Ending::Failed;
    };
    let asked_at = now_ms();
    let (ending, error) = match consent.exchange_code(&code, &authorization).await {
        Err(error) if matches!(error.kind(), GrantRejected | TokenRequestRejected) => {
            (Ending::CodeExpired, format!("{error}; if this recurs, check {name}.client_secret"))
        }
        Err(error) => (Ending::Failed, error.to_string()),
        Ok(tokens) => match users::enrol(&app.services, name, &tokens, asked_at).await {
            Ok(Enrolment::Enrolled(user, missing)) => {
                info!(event = "user_connected", provider = name, user = user.handle());
                app.consents.throttle.recovered(name);
                return Ending::Connected { who: user.label(), missing };
            }
            Ok(Enrolment::MissingScopes(scopes)) => (
                Ending::MissingScopes(scopes.clone()),
                format!("not granted: {}", scopes.join(", ")),
            ),
            Ok(Enrolment::NotAllowed(email)) => (
                Ending::DomainNotAllowed(email),
                "the address is excluded, or its domain is not in http.allowed_email_domains"
                    .into(),
            ),
            Err(error) => (Ending::Failed, format!("{error:#}")),
        },
    };
    if let Some(failures) = app.consents.throttle.failed(name) {
        warn!(event = "consent_failed", provider = name, failures, error);
    }
    ending
}
