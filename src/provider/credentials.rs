//! How tokens are got: from one user's consent, or for a whole account.

use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use url::Url;

use super::error::Result;
use super::session::{Access, Tokens};
use crate::support::fingerprint;

/// One trip through the provider's consent page.
pub struct Authorization {
    pub redirect_uri: String,
    pub state: String,
    /// The PKCE secret, for providers that use one.
    pub verifier: SecretString,
}

impl Authorization {
    /// The consent page at `path` below `base`, for the standard flow with PKCE.
    pub(super) fn url_with_pkce(&self, base: &Url, path: &str, client_id: &str) -> Url {
        let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(self.verifier.expose_secret()));
        let mut url = base.clone();
        url.set_path(&format!("{}/{path}", base.path().trim_end_matches('/')));
        url.query_pairs_mut()
            .append_pair("response_type", "code")
            .append_pair("client_id", client_id)
            .append_pair("redirect_uri", &self.redirect_uri)
            .append_pair("state", &self.state)
            .append_pair("code_challenge", &challenge)
            .append_pair("code_challenge_method", "S256");
        url
    }
}

/// A permission that meetsync wants and a token lacks.
pub struct MissingScope {
    pub name: String,
    /// Without it the token is of no use.
    pub essential: bool,
    /// What is lost without it.
    pub loss: Option<&'static str>,
}

pub enum Revocation {
    Done,
    /// The provider has no such call, so only the user can end the grant.
    Unsupported,
}

/// An application to which each user consents for themself.
#[async_trait]
pub trait Consent: Send + Sync {
    /// Recognises the client id and secret in use, without holding them.
    fn client_digest(&self) -> String;
    fn authorize_url(&self, authorization: &Authorization) -> Url;
    async fn exchange_code(
        &self,
        code: &SecretString,
        authorization: &Authorization,
    ) -> Result<Tokens>;
    async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens>;
    async fn revoke(&self, access: &Access) -> Result<Revocation>;
    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope>;
}

/// An application that an administrator has installed for everyone. It has no grant to keep:
/// a token can be had at any time.
#[async_trait]
pub trait AccountCredentials: Send + Sync {
    /// The provider's id for the account.
    fn account_id(&self) -> String;
    async fn issue_token(&self) -> Result<Tokens>;
    fn missing_account_scopes(&self, access: &Access) -> Vec<MissingScope>;
}

pub(super) fn client_digest(id: &str, secret: &SecretString) -> String {
    fingerprint(format!("{id}:{}", secret.expose_secret()))
}
