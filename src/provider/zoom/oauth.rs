//! Zoom's OAuth: the standard flow, with PKCE.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use reqwest::Method;
use secrecy::ExposeSecret;
use sha2::{Digest, Sha256};
use url::Url;

use super::{Client, Settings};
use crate::provider::http::{self, Call};
use crate::provider::json::Json;
use crate::provider::reply::kind_of_status;
use crate::provider::{Authorization, Error, ErrorKind, MissingScope, Result, Terms, Tokens};

/// Without the first we cannot tell who connected. Each of the others affects one stream.
const SCOPES: [&str; 8] = [
    "user:read:user",
    "meeting:read:list_meetings",
    "meeting:read:meeting",
    "meeting:read:list_past_instances",
    "meeting:read:past_meeting",
    "meeting:read:list_past_participants",
    "cloud_recording:read:list_user_recordings",
    "cloud_recording:read:list_recording_files",
];

/// Scopes are set on the app, so none are sent.
pub fn authorize_url(settings: &Settings, authorization: &Authorization) -> Url {
    let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(authorization.verifier.expose_secret()));
    let mut url = settings.oauth_url.clone();
    url.set_path(&format!("{}/oauth/authorize", settings.oauth_url.path().trim_end_matches('/')));
    url.query_pairs_mut()
        .append_pair("response_type", "code")
        .append_pair("client_id", &settings.client_id)
        .append_pair("redirect_uri", &authorization.redirect_uri)
        .append_pair("state", &authorization.state)
        .append_pair("code_challenge", &challenge)
        .append_pair("code_challenge_method", "S256");
    url
}

pub fn missing_scopes(granted: &[String]) -> Vec<MissingScope> {
    // Older apps have broad scopes such as `meeting:read`. There the API's answers decide.
    if !granted.iter().any(|scope| scope.matches(':').count() >= 2) {
        return Vec::new();
    }
    let has = |name: &str| granted.iter().any(|scope| scope.trim_end_matches(":admin") == name);
    let missing = SCOPES.into_iter().filter(|name| !has(name));
    missing.map(|name| MissingScope { name: name.into(), essential: name == SCOPES[0] }).collect()
}

pub fn may_read_one_recording(granted: &[String]) -> bool {
    missing_scopes(granted).iter().all(|scope| !scope.name.ends_with("list_recording_files"))
}

pub fn tokens(reply: Json) -> Result<Tokens> {
    let scopes =
        reply.str("scope").unwrap_or_default().split_whitespace().map(Into::into).collect();
    Tokens::parse(reply, Terms { scopes, ..Terms::default() })
}

impl Client {
    /// Posts a form to `/oauth/{endpoint}`. The form's first value is the token or code.
    pub(super) async fn oauth<T>(
        &self,
        what: &'static str,
        endpoint: &str,
        form: &[(&str, &str)],
        decode: fn(Json) -> Result<T>,
    ) -> Result<T> {
        let settings = self.settings();
        let secret = settings.client_secret.expose_secret();
        let url = http::join(&settings.oauth_url, &["oauth", endpoint])?;
        let request = self
            .http
            .traffic
            .request(Method::POST, url)?
            .basic_auth(&settings.client_id, Some(secret));
        let call = Call::new(what, request.form(form)).with_dialect(dialect).without_reply();
        self.http.oauth(call, [secret, form.first().map_or("", |(_, sent)| sent)], decode).await
    }
}

fn dialect(status: u16, body: Json) -> Option<Error> {
    let kind = match (status, body.str("error")) {
        (429 | 500.., _) => kind_of_status(status),
        (_, Some("invalid_client")) => ErrorKind::ClientRejected,
        (_, Some("invalid_grant")) | (401, Some("invalid_request")) => ErrorKind::GrantRejected,
        (..300, None) => return None,
        (..300, Some(_)) => ErrorKind::Unavailable,
        _ => ErrorKind::Rejected,
    };
    Some(Error::reply(kind, status, body.str("reason").or(body.str("error"))))
}
