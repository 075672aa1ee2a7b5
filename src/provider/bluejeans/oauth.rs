//! The 3-legged flow. It is not standard OAuth: parameters are camel case, scopes are
//! separated by commas, and token requests are JSON.

use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use url::Url;

use super::Client;
use crate::provider::http::{self, Answer, Call};
use crate::provider::json::Json;
use crate::provider::{Access, Error, ErrorKind, Result, Terms, Tokens};

impl Client {
    /// Where to send the user. They return to `redirect_uri` with `code` and `state`, or with
    /// `error` and no `state` if they refuse.
    pub fn consent_url(&self, redirect_uri: &str, state: &str) -> Url {
        let settings = self.settings();
        let mut url = settings.authorize_url.clone();
        url.query_pairs_mut()
            .append_pair("clientId", &settings.client_id)
            .append_pair("redirectUri", redirect_uri)
            .append_pair("state", state)
            .append_pair("scope", &settings.scopes.join(","))
            .append_pair("responseType", "code")
            .append_pair("appName", &settings.app_name);
        url
    }

    /// Exchanges a code for tokens. Call it at once: a code lasts 30 seconds.
    pub async fn exchange(&self, code: &SecretString, redirect_uri: &str) -> Result<Tokens> {
        let code = code.expose_secret();
        let body =
            json!({"grant_type": "authorization_code", "code": code, "redirectUri": redirect_uri});
        self.token_call("exchanging the code", body, code).await
    }

    /// Gets a new access token. The refresh token may work only once, so let this finish.
    pub async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens> {
        let token = refresh_token.expose_secret();
        let body = json!({"grant_type": "refresh_token", "refresh_token": token});
        self.token_call("refreshing the token", body, token).await
    }

    /// Ends the grant that an access token belongs to.
    pub async fn revoke(&self, access: &Access) -> Result<()> {
        let (settings, token) = (self.settings(), access.token.expose_secret());
        let secret = settings.client_secret.expose_secret();
        let url = http::join(&settings.api_url, &["oauth2", "token"])?;
        let request =
            self.http.traffic.request(Method::DELETE, url)?.query(&[("access_token", token)]);
        let request =
            request.json(&json!({"client_id": settings.client_id, "client_secret": secret}));
        let call = Call::new("revoking the grant", request).without_reply();
        match self.http.oauth(call, [secret, token], |_| Ok(())).await {
            // The documented answer for a token that is revoked already.
            Err(error) if error.status() == Some(400) && error.is(ErrorKind::Rejected) => Ok(()),
            other => other,
        }
    }

    async fn token_call(&self, what: &'static str, mut body: Value, sent: &str) -> Result<Tokens> {
        let settings = self.settings();
        let secret = settings.client_secret.expose_secret();
        body["client_id"] = settings.client_id.as_str().into();
        body["client_secret"] = secret.into();
        let url = http::join(&settings.api_url, &["oauth2", "token"])?;
        let request = self.http.traffic.request(Method::POST, url)?.json(&body);
        let call = Call::new(what, request).with_dialect(dialect);
        self.http
            .oauth(call, [secret, sent], |reply| Tokens::parse(reply, terms(reply.get("scope"))))
            .await
    }
}

fn terms(scope: Json) -> Terms {
    let granted = scope.get("bearerPermissions");
    let scopes = match granted.elements() {
        Ok(names) => names.filter_map(Json::as_text).collect(),
        Err(_) => granted
            .as_text()
            .unwrap_or_default()
            .split([',', ' '])
            .filter(|name| !name.is_empty())
            .map(Into::into)
            .collect(),
    };
    let permissions = scope.list("appPermissions").into_iter().flatten();
    Terms {
        user_id: scope.id("user"),
        scopes,
        permissions: permissions
            .filter_map(|entry| entry.text("method").zip(entry.text("allowedRegex")))
            .collect(),
    }
}

/// Nothing documents how a dead grant differs from a wrong secret, so only a message that
/// blames the client and nothing else is taken at its word.
fn dialect(answer: &Answer) -> Option<Error> {
    let (status, body) = (answer.status, answer.json);
    let said = body.str("message").or(body.str("error"));
    if body.as_str().is_some_and(|text| text.trim_start().starts_with('<')) && status != 429 {
        return Some(Error::reply(ErrorKind::Unavailable, status, Some("a page in place of JSON")));
    }
    if !matches!(status, 400 | 401 | 403) || (status == 403 && !body.is_object()) {
        return super::client::dialect(answer);
    }
    let words = said.unwrap_or_default().to_lowercase();
    let blames_grant = ["token", "grant", "code"].iter().any(|word| words.contains(word));
    let kind = if words.contains("client") && !blames_grant {
        ErrorKind::ClientRejected
    } else {
        ErrorKind::TokenRequestRejected
    };
    Some(Error::reply(kind, status, said))
}
