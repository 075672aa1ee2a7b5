//! A request as hooks, handlers and the log see it.

use std::time::Instant;

use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::Kind;

const ZOOM_PATHS: [&str; 4] = ["/v2/", "/oauth/", "/rec/", "/storage/zoom/"];
/// Webex shares `/v1` with BlueJeans.
const WEBEX_PATHS: [&str; 7] = [
    "/v1/authorize",
    "/v1/access_token",
    "/v1/people",
    "/v1/meeting",
    "/v1/recordings",
    "/webex/",
    "/storage/webex/",
];

/// One request to any provider.
#[derive(Clone, Debug)]
pub struct Request {
    pub kind: Kind,
    pub method: String,
    /// As sent: not percent-decoded.
    pub path: String,
    pub query: String,
    pub body: String,
    /// The index of the user whose token or code it carries, valid or not.
    pub user: Option<usize>,
    pub bearer: Option<String>,
    /// The whole `Authorization` header.
    pub authorization: Option<String>,
    pub content_type: Option<String>,
    pub range: Option<String>,
    /// 0 until it is handled, and for a `Fault::Reset`.
    pub status: u16,
    /// When it arrived.
    pub at: Instant,
}

impl Request {
    pub(super) fn new(parts: &Parts, body: &[u8]) -> Self {
        let header = |name| Some(parts.headers.get(name)?.to_str().ok()?.to_owned());
        let path = parts.uri.path();
        let authorization = header("authorization");
        let bearer = authorization.as_deref().and_then(|value| value.strip_prefix("Bearer "));
        Self {
            kind: provider_of(path),
            method: parts.method.to_string(),
            path: path.to_owned(),
            query: parts.uri.query().unwrap_or_default().to_owned(),
            body: String::from_utf8_lossy(body).into_owned(),
            user: None,
            bearer: bearer.map(str::to_owned),
            authorization,
            content_type: header("content-type"),
            range: header("range"),
            status: 0,
            at: Instant::now(),
        }
    }

    /// Whether it asks for a token refresh.
    pub fn is_refresh(&self) -> bool {
        self.method == "POST"
            && self.is_token_call()
            && self.field("grant_type").as_deref() == Some("refresh_token")
    }

    /// Whether it is a data call, as opposed to OAuth or a download.
    pub fn is_api(&self) -> bool {
        let is_oauth = self.is_token_call() || self.path == "/v1/authorize";
        !is_oauth && (self.path.starts_with("/v1/") || self.path.starts_with("/v2/"))
    }

    /// A decoded query parameter.
    pub fn param(&self, name: &str) -> Option<String> {
        form_value(&self.query, name)
    }

    /// A text field of the body, read in the encoding that its provider takes.
    pub fn field(&self, name: &str) -> Option<String> {
        match self.kind {
            Kind::BlueJeans => Some(self.json()?.get(name)?.as_str()?.to_owned()),
            Kind::Zoom | Kind::Webex if self.is_type("application/x-www-form-urlencoded") => {
                form_value(&self.body, name)
            }
            Kind::Zoom | Kind::Webex => None,
        }
    }

    /// The body, if it is JSON and says so.
    pub fn json(&self) -> Option<Value> {
        serde_json::from_str(&self.body).ok().filter(|_| self.is_type("application/json"))
    }

    pub(super) fn is_token_call(&self) -> bool {
        matches!(
            self.path.as_str(),
            "/oauth2/token" | "/oauth/token" | "/oauth/revoke" | "/v1/access_token"
        )
    }

    pub(super) fn segments(&self) -> Vec<&str> {
        self.path.split('/').skip(1).collect()
    }

    fn is_type(&self, expected: &str) -> bool {
        self.content_type.as_deref().is_some_and(|value| value.starts_with(expected))
    }
}

fn provider_of(path: &str) -> Kind {
    let is_under = |prefixes: &[&str]| prefixes.iter().any(|prefix| path.starts_with(prefix));
    if is_under(&ZOOM_PATHS) {
        Kind::Zoom
    } else if is_under(&WEBEX_PATHS) {
        Kind::Webex
    } else {
        Kind::BlueJeans
    }
}

fn form_value(form: &str, name: &str) -> Option<String> {
    let mut pairs = url::form_urlencoded::parse(form.as_bytes());
    pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

pub(super) fn decode(segment: &str) -> String {
    percent_decode_str(segment).decode_utf8_lossy().into_owned()
}
