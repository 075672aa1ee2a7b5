//! Registering an application. These calls take a [`Session`] on an administrator's own token.

use reqwest::Method;
use secrecy::SecretString;
use serde_json::json;

use super::Client;
use crate::provider::http::Call;
use crate::provider::json::Json;
use crate::provider::{Error, Result, Session};

/// An application to register.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Application {
    pub name: String,
    pub description: String,
    pub logo_url: Option<String>,
    /// Where users may be sent back to after consenting.
    pub redirect_urls: Vec<String>,
}

/// An application's id and secret. BlueJeans shows the secret only this once.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClientCredentials {
    pub client_id: String,
    pub client_secret: SecretString,
}

impl Client {
    /// Registers an application. It is not sent again if its outcome is unknown.
    pub async fn register_application(
        &self,
        admin: &Session,
        application: &Application,
    ) -> Result<ClientCredentials> {
        let mut body = json!({
            "appName": application.name,
            "description": application.description,
            "redirectUrls": application.redirect_urls,
        });
        if let Some(url) = &application.logo_url {
            body["appLogoUrl"] = url.as_str().into();
        }
        let request = self.request(admin, Method::POST, &["developer_applications"]).await?;
        let call = Call::new("registering the application", request.json(&body)).at_most_once();
        self.send(admin, call, |reply| credentials(reply, None)).await
    }

    /// Replaces an application's secret. It is not sent again if its outcome is unknown.
    pub async fn regenerate_secret(
        &self,
        admin: &Session,
        client_id: &str,
    ) -> Result<ClientCredentials> {
        let request = self
            .request(admin, Method::PUT, &["developer_applications", client_id, "secret"])
            .await?;
        let call = Call::new("regenerating the secret", request.header("content-length", 0))
            .at_most_once();
        self.send(admin, call, |reply| credentials(reply, Some(client_id))).await
    }
}

/// The guide spells these in snake case and the description in camel case.
fn credentials(reply: Json, known_id: Option<&str>) -> Result<ClientCredentials> {
    let id = reply.id("client_id").or_else(|| reply.id("clientId")).or(known_id.map(Into::into));
    let secret = reply.id("client_secret").or_else(|| reply.id("clientSecret"));
    let (client_id, secret) = id
        .zip(secret)
        .ok_or_else(|| Error::unavailable("the reply lacks the client id or secret"))?;
    Ok(ClientCredentials { client_id, client_secret: secret.into() })
}
