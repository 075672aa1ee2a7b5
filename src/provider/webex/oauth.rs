//! Webex's OAuth: the standard flow with PKCE, and the client's secret in the form.

use std::time::Duration;

use async_trait::async_trait;
use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::client::{Client, message};
use crate::provider::credentials::client_digest;
use crate::provider::http::{Answer, Call, kind_of_status};
use crate::provider::json::Json;
use crate::provider::{
    Access, Authorization, Consent, Error, ErrorKind, MissingScope, Result, Revocation, Tokens,
};

/// Each scope, with what is lost without it. Without the first we cannot tell who connected.
const SCOPES: [(&str, Option<&str>); 5] = [
    ("spark:people_read", None),
    ("meeting:schedules_read", Some("scheduled meetings and history")),
    ("meeting:participants_read", Some("participants")),
    ("meeting:recordings_read", Some("recordings")),
    ("meeting:preferences_read", Some("the personal room's number")),
];

#[async_trait]
impl Consent for Client {
    fn client_digest(&self) -> String {
        let settings = self.settings();
        client_digest(&settings.client_id, &settings.client_secret)
    }

    fn authorize_url(&self, authorization: &Authorization) -> Url {
        let settings = self.settings();
        let mut url =
            authorization.url_with_pkce(&settings.api_url, "v1/authorize", &settings.client_id);
        url.query_pairs_mut().append_pair("scope", &SCOPES.map(|(name, _)| name).join(" "));
        url
    }

    async fn exchange_code(
        &self,
        code: &SecretString,
        authorization: &Authorization,
    ) -> Result<Tokens> {
        let form = [
            ("grant_type", "authorization_code"),
            ("redirect_uri", &authorization.redirect_uri),
            ("code_verifier", authorization.verifier.expose_secret()),
        ];
        self.request_tokens("exchanging the code", ("code", code), &form).await
    }

    async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens> {
        let form = [("grant_type", "refresh_token")];
        self.request_tokens("refreshing the token", ("refresh_token", refresh_token), &form).await
    }

    /// Only administrators have a call for it.
    async fn revoke(&self, _: &Access) -> Result<Revocation> {
        Ok(Revocation::Unsupported)
    }

    /// A reply need not name the scopes. Then the API's refusals decide.
    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope> {
        let granted = access.scopes();
        let has = |name: &str| {
            granted
                .iter()
                .any(|scope| scope == name || (scope == "spark:all" && name.starts_with("spark:")))
        };
        let missing = SCOPES.into_iter().filter(|(name, _)| !granted.is_empty() && !has(name));
        missing
            .map(|(name, loss)| MissingScope { name: name.into(), essential: loss.is_none(), loss })
            .collect()
    }
}

impl Client {
    async fn request_tokens(
        &self,
        what: &'static str,
        (name, proof): (&str, &SecretString),
        rest: &[(&str, &str)],
    ) -> Result<Tokens> {
        let settings = self.settings();
        let (secret, proof) = (settings.client_secret.expose_secret(), proof.expose_secret());
        let own =
            [("client_id", settings.client_id.as_str()), ("client_secret", secret), (name, proof)];
        let request = self.http.traffic.request(Method::POST, self.url(&["access_token"])?)?;
        let call = Call::new(what, request.form(&[rest, &own].concat())).with_dialect(dialect);
        self.http.oauth(call, [secret, proof], tokens).await
    }
}

fn tokens(reply: Json) -> Result<Tokens> {
    let mut tokens = Tokens::parse_standard(reply)?;
    // Only use renews a refresh token, so the next refresh must come before it ends.
    if let Some(seconds) = reply.positive("refresh_token_expires_in") {
        tokens.lifetime = tokens.lifetime.min(Duration::from_secs(seconds.unsigned_abs()));
    }
    Ok(tokens)
}

/// Nothing documented tells a wrong secret from a dead grant. A page that is not JSON is a
/// proxy's, and says nothing about either.
fn dialect(answer: &Answer) -> Option<Error> {
    let (status, body) = (answer.status, answer.json);
    let kind = match status {
        ..300 => return None,
        400 | 401 if body.is_object() => ErrorKind::TokenRequestRejected,
        408 | 429 | 500.. => kind_of_status(status),
        423 => ErrorKind::Unavailable,
        _ => ErrorKind::Rejected,
    };
    let said = message(body).or(body.str("error_description")).or(body.str("error"));
    Some(Error::reply(kind, status, said))
}
