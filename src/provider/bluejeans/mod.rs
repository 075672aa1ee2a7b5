//! A client for the BlueJeans API with 3-legged OAuth: every call in the vendor's guide.
//!
//! BlueJeans has been shut down. This client follows its published guide and API description,
//! and is tested against those and a stand-in server, not the live service.
//!
//! Send the user to [`Client::consent_url`], pass the code that comes back to
//! [`Client::exchange`], and make calls with a [`Session`] on the resulting token. Calls keep
//! to the rate limit and retry passing faults. One that the token's `appPermissions` do not
//! allow fails with [`ErrorKind::NotCovered`] without being sent.

mod account;
mod applications;
mod meetings;
mod oauth;
mod pager;
mod permissions;
mod provider;
mod pull;
mod wire;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use parking_lot::RwLock;
use reqwest::{Method, RequestBuilder};
use secrecy::SecretString;
use url::Url;

pub use account::{Enterprise, Room, RoomChanges};
pub use applications::{Application, ClientCredentials};
pub use meetings::{DialIn, InvitationFormat, MeetingChanges, NewMeeting, PhoneNumber};
pub(crate) use provider::FACTS;

use super::http::{self, Call, Http};
use super::json::Json;
use super::reply::{Checksum, kind_of_status};
use super::{Error, ErrorKind, Result, Session, Traffic};
use crate::config::{self, Config, UsageError};

/// Who the application is, and where the service is.
#[derive(Clone, Debug)]
pub struct Settings {
    client_id: String,
    client_secret: SecretString,
    api_url: Url,
    authorize_url: Url,
    app_name: String,
    scopes: Vec<String>,
    requests_per_second: f64,
}

impl Settings {
    /// The vendor's URLs, the read-only scopes and 10 requests a second.
    pub fn new(client_id: impl Into<String>, client_secret: SecretString) -> Result<Self> {
        Ok(Self {
            client_id: client_id.into(),
            client_secret,
            api_url: checked_url(config::BLUEJEANS_API)?,
            authorize_url: checked_url(config::BLUEJEANS_AUTHORIZE)?,
            app_name: "meetsync".into(),
            scopes: config::BLUEJEANS_READ_SCOPES.map(Into::into).into(),
            requests_per_second: 10.0,
        })
    }

    /// Points the client at another server. Plain http is accepted for loopback only.
    pub fn with_urls(self, api_url: &str, authorize_url: &str) -> Result<Self> {
        Ok(Self {
            api_url: checked_url(api_url)?,
            authorize_url: checked_url(authorize_url)?,
            ..self
        })
    }

    /// The scopes to ask users for.
    pub fn with_scopes(self, scopes: &[&str]) -> Self {
        Self { scopes: scopes.iter().map(|&scope| scope.into()).collect(), ..self }
    }

    /// The name that the consent page shows.
    pub fn with_app_name(self, name: impl Into<String>) -> Self {
        Self { app_name: name.into(), ..self }
    }

    /// The rate limit over all sessions of the client; at least 0.01.
    pub fn with_requests_per_second(self, rate: f64) -> Self {
        Self { requests_per_second: rate.max(0.01), ..self }
    }

    /// For the calls that set an application up, before it has credentials.
    pub(crate) fn unregistered(config: &Config) -> Self {
        let section = config.bluejeans.clone();
        Self {
            client_id: String::new(),
            client_secret: SecretString::default(),
            api_url: section.api_url,
            authorize_url: section.authorize_url,
            app_name: section.app_name,
            scopes: section.scopes,
            requests_per_second: section.requests_per_second,
        }
    }

    pub(crate) fn from_config(config: &Config) -> std::result::Result<Option<Self>, UsageError> {
        let Some(credentials) = &config.bluejeans.credentials else {
            return Ok(None);
        };
        let (client_id, client_secret) =
            (credentials.client_id.clone(), credentials.client_secret()?);
        Ok(Some(Self { client_id, client_secret, ..Self::unregistered(config) }))
    }
}

fn checked_url(url: &str) -> Result<Url> {
    config::provider_url(url).map_err(|error| Error::invalid(error.to_string()))
}

/// The BlueJeans API. One client serves any number of users, on a Tokio runtime.
pub struct Client {
    settings: RwLock<Arc<Settings>>,
    http: Http,
    /// A shorter page cannot be at the server's cap.
    longest_page: AtomicUsize,
}

impl Client {
    /// A client with up to 32 requests open, each with a timeout of 30 seconds.
    pub fn new(settings: Settings) -> Self {
        Self::sharing(settings, Traffic::new(32, Duration::from_secs(30)))
    }

    pub(crate) fn sharing(settings: Settings, traffic: Arc<Traffic>) -> Self {
        let http = Http::new(FACTS.name, dialect, traffic, settings.requests_per_second);
        Self { settings: RwLock::new(Arc::new(settings)), http, longest_page: AtomicUsize::new(0) }
    }

    fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    /// Starts a request to `/v1/user/{user}/{path}`, if the session may make it.
    async fn request(
        &self,
        session: &Session,
        method: Method,
        path: &[&str],
    ) -> Result<RequestBuilder> {
        let segments = [&["v1", "user", &session.user_id], path].concat();
        permissions::check(&*session.tokens.current().await?, &method, &segments)?;
        let url = http::join(&self.settings().api_url, &segments)?;
        Ok(self
            .http
            .traffic
            .request(method, url)?
            .header(reqwest::header::CONTENT_TYPE, "application/json"))
    }

    async fn send<T>(
        &self,
        session: &Session,
        call: Call,
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        self.http.api(session, "", call, decode).await
    }

    async fn get<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        query: &[(&str, &str)],
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        self.get_checked(session, what, path, query, None, decode).await
    }

    async fn get_checked<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        query: &[(&str, &str)],
        checksum: Option<Arc<Checksum>>,
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        let send = async || {
            let request = self.request(session, Method::GET, path).await?.query(query);
            self.send(session, Call::new(what, request).with_checksum(checksum.clone()), &decode)
                .await
        };
        let doubtful =
            |error: &Error| error.is(ErrorKind::Unavailable) && error.status() == Some(404);
        match send().await {
            Err(error) if doubtful(&error) => {}
            other => return other,
        }
        // BlueJeans's own errors are not always JSON, but a proxy's 404 must not pass for "no such
        // item". It is believed if it comes again after the API has answered another call.
        let probe = Call::new(what, self.request(session, Method::GET, &[]).await?);
        self.send(session, probe, |user| user.required_id("id")).await?;
        send().await.map_err(|error| {
            if doubtful(&error) { error.with_kind(ErrorKind::NotFound) } else { error }
        })
    }
}

fn dialect(status: u16, body: Json) -> Option<Error> {
    let said = body.str("message");
    // An empty 404, or the description's own words, are the API's. Other text may be a proxy's.
    let foreign = |text: &str| !text.is_empty() && !text.to_lowercase().contains("no matches");
    if matches!(status, 404 | 410) && body.as_str().is_some_and(foreign) {
        return Some(Error::reply(ErrorKind::Unavailable, status, Some("the reply is not JSON")));
    }
    if status >= 300 {
        return Some(Error::reply(kind_of_status(status), status, said));
    }
    let error_body = said.is_some() && body.has("code") && !body.has("id");
    error_body.then(|| Error::reply(ErrorKind::Unavailable, status, said))
}
