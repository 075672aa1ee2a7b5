//! Zoom's tokens: the standard flow with PKCE for users, and account credentials.

use async_trait::async_trait;
use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::client::Client;
use super::settings::App;
use super::{errors, scopes};
use crate::provider::credentials::client_digest;
use crate::provider::http::{self, Call};
use crate::provider::json::Json;
use crate::provider::{
    Access, AccountCredentials, Authorization, Consent, ErrorKind, MissingScope, Result,
    Revocation, Tokens,
};

#[async_trait]
impl Consent for Client {
    fn client_digest(&self) -> String {
        let app = self.user_app();
        client_digest(&app.client_id, &app.client_secret)
    }

    /// Scopes are set on the app, so none are sent.
    fn authorize_url(&self, authorization: &Authorization) -> Url {
        let (settings, app) = (self.settings(), self.user_app());
        authorization.url_with_pkce(&settings.oauth_url, "oauth/authorize", &app.client_id)
    }

    async fn exchange_code(
        &self,
        code: &SecretString,
        authorization: &Authorization,
    ) -> Result<Tokens> {
        let form = [
            ("code", code.expose_secret()),
            ("grant_type", "authorization_code"),
            ("redirect_uri", &authorization.redirect_uri),
            ("code_verifier", authorization.verifier.expose_secret()),
        ];
        self.post(&self.user_app(), "exchanging the code", "token", &form, Tokens::parse_standard)
            .await
    }

    async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens> {
        let form =
            [("refresh_token", refresh_token.expose_secret()), ("grant_type", "refresh_token")];
        self.post(&self.user_app(), "refreshing the token", "token", &form, Tokens::parse_standard)
            .await
    }

    async fn revoke(&self, access: &Access) -> Result<Revocation> {
        let form = [("token", access.token.expose_secret())];
        let done = |_: Json| Ok(Revocation::Done);
        self.post(&self.user_app(), "revoking the grant", "revoke", &form, done).await
    }

    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope> {
        scopes::missing_for_user(access.scopes())
    }
}

#[async_trait]
impl AccountCredentials for Client {
    fn account_id(&self) -> String {
        self.settings().account.as_ref().map(|account| account.id.clone()).unwrap_or_default()
    }

    async fn issue_token(&self) -> Result<Tokens> {
        let account = self.settings().account.clone().unwrap_or_default();
        let form = [("account_id", account.id.as_str()), ("grant_type", "account_credentials")];
        let issued = self.post(
            &account.app,
            "getting the account's token",
            "token",
            &form,
            Tokens::parse_standard,
        );
        issued.await.map_err(|error| match error.kind() {
            ErrorKind::ClientRejected => error.advise(
                "check zoom.account.client_id and zoom.account.client_secret, and that the app is activated",
            ),
            ErrorKind::Rejected | ErrorKind::GrantRejected => error.advise(
                "check zoom.account.id, and that the app's type is Server-to-Server OAuth",
            ),
            _ => error,
        })
    }

    fn missing_account_scopes(&self, access: &Access) -> Vec<MissingScope> {
        scopes::missing_for_account(access.scopes())
    }
}

impl Client {
    fn user_app(&self) -> App {
        self.settings().user_app.clone().unwrap_or_default()
    }

    /// Posts a form to `/oauth/{endpoint}`. The form's first value stays out of errors.
    async fn post<T>(
        &self,
        app: &App,
        what: &'static str,
        endpoint: &str,
        form: &[(&str, &str)],
        decode: fn(Json) -> Result<T>,
    ) -> Result<T> {
        let secret = app.client_secret.expose_secret();
        let url = http::join(&self.settings().oauth_url, &["oauth", endpoint])?;
        let request = self.http.traffic.request(Method::POST, url)?;
        let request = request.basic_auth(&app.client_id, Some(secret)).form(form);
        let call = Call::new(what, request).with_dialect(errors::oauth).without_reply();
        self.http.oauth(call, [secret, form.first().map_or("", |(_, sent)| sent)], decode).await
    }
}
