//! Webex's settings, and what its calls share.

use std::sync::Arc;

use parking_lot::RwLock;
use reqwest::Method;
use secrecy::SecretString;
use url::Url;

use super::numbers::Numbers;
use crate::config::{Config, UsageError};
use crate::provider::http::{self, Answer, Call, Http, kind_of_status};
use crate::provider::json::Json;
use crate::provider::{Error, ErrorKind, Result, Session, Traffic};

pub const NAME: &str = "webex";

pub struct Settings {
    pub client_id: String,
    pub client_secret: SecretString,
    pub api_url: Url,
    pub requests_per_second: f64,
}

impl Settings {
    pub fn from_config(config: &Config) -> std::result::Result<Option<Self>, UsageError> {
        let section = &config.webex;
        let Some(credentials) = &section.credentials else {
            return Ok(None);
        };
        Ok(Some(Self {
            client_id: credentials.client_id.clone(),
            client_secret: credentials.client_secret()?,
            api_url: section.api_url.clone(),
            requests_per_second: section.requests_per_second,
        }))
    }
}

pub struct Client {
    settings: RwLock<Arc<Settings>>,
    pub(super) http: Http,
    pub(super) numbers: Numbers,
}

impl Client {
    pub fn new(settings: Settings, traffic: Arc<Traffic>) -> Self {
        let http = Http::new(NAME, dialect, traffic, settings.requests_per_second);
        Self { settings: RwLock::new(Arc::new(settings)), http, numbers: Numbers::default() }
    }

    pub(super) fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    pub(super) fn replace_settings(&self, settings: Settings) {
        *self.http.rate.lock() = settings.requests_per_second;
        *self.settings.write() = Arc::new(settings);
    }

    pub(super) fn url(&self, path: &[&str]) -> Result<Url> {
        http::join(&self.settings().api_url, &[&["v1"], path].concat())
    }

    /// Reads one object.
    pub(super) async fn get<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        self.send(session, what, self.url(path)?, |answer| decode(answer.json)).await
    }

    /// The scope that reads one meeting also lists them, so a 403 here is about the meeting.
    pub(super) async fn get_meeting<T>(
        &self,
        session: &Session,
        what: &'static str,
        id: &str,
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        match self.get(session, what, &["meetings", id], decode).await {
            Err(error) if error.is(ErrorKind::NotCovered) => {
                Err(error.with_kind(ErrorKind::Forbidden))
            }
            other => other,
        }
    }

    pub(super) async fn send<T>(
        &self,
        session: &Session,
        what: &'static str,
        url: Url,
        decode: impl Fn(&Answer) -> Result<T> + Sync,
    ) -> Result<T> {
        let call = Call::new(what, self.http.traffic.request(Method::GET, url)?);
        self.http.api(session, call, decode).await
    }
}

/// Whether Webex itself turned the request down, so that repeating it is of no use.
pub fn is_refusal(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Rejected | ErrorKind::NotCovered | ErrorKind::NotFound)
}

/// The words of one of Webex's own errors.
pub fn message(body: Json<'_>) -> Option<&str> {
    let first_error = || body.list("errors").ok()?.next()?.str("description");
    body.str("message").or_else(first_error)
}

fn dialect(answer: &Answer) -> Option<Error> {
    let (status, said) = (answer.status, message(answer.json));
    let is_data = answer.json.has("items") || answer.json.has("id");
    let kind = match status {
        ..300 if said.is_none() || is_data => return None,
        401 | 429 => kind_of_status(status),
        423 if answer.headers("retry-after").next().is_some() => ErrorKind::RateLimited,
        ..300 | 423 => ErrorKind::Unavailable,
        // Without Webex's own words it is a proxy's, and says nothing about the grant or the item.
        400.. if said.is_none() => ErrorKind::Unavailable,
        403 => ErrorKind::NotCovered,
        _ => kind_of_status(status),
    };
    Some(Error::reply(kind, status, said))
}
