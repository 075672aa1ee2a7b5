//! What all of BlueJeans's API calls share: paths, permissions and what its errors mean.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use parking_lot::RwLock;
use reqwest::{Method, RequestBuilder};

use super::permissions;
use super::settings::Settings;
use crate::provider::http::{self, Answer, Call, Checksum, Http, Traffic, kind_of_status};
use crate::provider::json::Json;
use crate::provider::{Error, ErrorKind, Result, Session};

pub(super) const NAME: &str = "bluejeans";
const PROBING: &str = "checking that the API is up, after a 404";

/// The BlueJeans API. One client serves any number of users, on a Tokio runtime.
pub struct Client {
    pub(super) settings: RwLock<Arc<Settings>>,
    pub(super) http: Http,
    /// A shorter page cannot be at the server's cap.
    pub(super) longest_page: AtomicUsize,
}

impl Client {
    /// A client with up to 32 requests open, each with a timeout of 30 seconds.
    pub fn new(settings: Settings) -> Self {
        Self::sharing(settings, Traffic::new(32, Duration::from_secs(30)))
    }

    pub(crate) fn sharing(settings: Settings, traffic: Arc<Traffic>) -> Self {
        let http = Http::new(NAME, dialect, traffic, settings.requests_per_second);
        Self { settings: RwLock::new(Arc::new(settings)), http, longest_page: AtomicUsize::new(0) }
    }

    pub(super) fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    /// Starts a request to `/v1/user/{user}/{path}`, if the session may make it.
    pub(super) async fn request(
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

    pub(super) async fn send<T>(
        &self,
        session: &Session,
        call: Call,
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        self.http.api(session, call, |answer| decode(answer.json)).await
    }

    pub(super) async fn get<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        query: &[(&str, &str)],
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        let send = || self.get_once(session, what, path, query, None, &decode);
        self.past_404s(session, path, send).await
    }

    /// Takes a 404 as it comes.
    pub(super) async fn get_once<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        query: &[(&str, &str)],
        checksum: Option<Arc<Checksum>>,
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        let request = self.request(session, Method::GET, path).await?.query(query);
        self.send(session, Call::new(what, request).with_checksum(checksum), decode).await
    }

    /// Nothing tells BlueJeans's own 404 from a gateway's. So one is believed only if it comes
    /// again after the API has answered a call that must succeed.
    pub(super) async fn past_404s<T, F: Future<Output = Result<T>>>(
        &self,
        session: &Session,
        path: &[&str],
        send: impl Fn() -> F,
    ) -> Result<T> {
        match send().await {
            Err(error) if is_404(&error) => {}
            other => return other,
        }
        match self.probe(session, path).await {
            Err(error) if is_404(&error) => Err(Error::unavailable(error.to_string())),
            Err(error) => Err(error),
            // Its own need not be JSON.
            Ok(()) => send().await.map_err(|error| {
                if is_404(&error) { error.with_kind(ErrorKind::NotFound) } else { error }
            }),
        }
    }

    /// A gateway may lose only some routes, so a listing beside `path` is tried first. It gets
    /// no retries: its own trouble must not cost the caller, and the profile can stand in.
    async fn probe(&self, session: &Session, path: &[&str]) -> Result<()> {
        let (listing, query, is_enough): (&[_], &[_], _) = match path {
            ["meeting_history" | "cms", ..] => (
                &["meeting_history", "recordings"],
                &[("pageSize", "1"), ("pageNumber", "1")],
                true,
            ),
            // This listing has just left the meeting out, so it is not the only witness.
            ["scheduled_meeting", _, ..] => (&["scheduled_meeting"], &[], false),
            _ => return self.probe_profile(session).await,
        };
        let listed = async {
            let request = self.request(session, Method::GET, listing).await?.query(query);
            let call = Call::new(PROBING, request).at_most_once();
            self.send(session, call, |reply| reply.elements().map(drop)).await
        };
        let listed = match listed.await {
            Ok(()) if is_enough => return Ok(()),
            Err(error) if is_404(&error) => return Err(error),
            listed => listed,
        };
        match self.probe_profile(session).await {
            // An imported grant may lack `user_info`.
            Err(error)
                if matches!(error.kind(), ErrorKind::NotCovered | ErrorKind::Unauthorized) =>
            {
                listed
            }
            probed => probed,
        }
    }

    async fn probe_profile(&self, session: &Session) -> Result<()> {
        self.get_once(session, PROBING, &[], &[], None, |user| user.required_id("id").map(drop))
            .await
    }
}

pub(super) fn is_404(error: &Error) -> bool {
    matches!(error.status(), Some(404 | 410))
}

pub(super) fn dialect(&Answer { status, json: body, .. }: &Answer) -> Option<Error> {
    let said = body.str("message");
    let is_foreign = body.as_str().is_some_and(|text| !text.is_empty());
    if matches!(status, 404 | 410) && is_foreign {
        return Some(Error::reply(ErrorKind::Unavailable, status, Some("the reply is not JSON")));
    }
    if status >= 300 {
        return Some(Error::reply(kind_of_status(status), status, said));
    }
    let error_body = said.is_some() && body.has("code") && !body.has("id");
    error_body.then(|| Error::reply(ErrorKind::Unavailable, status, said))
}
