//! Webex's OAuth: PKCE, and a form body that holds the client's id and secret. Nothing revokes.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::call::{error, invalid};
use super::scopes::SCOPES;
use crate::consent::{self, require};
use crate::reply::{Handled, Reply};
use crate::{Request, World};

pub(super) fn authorize(world: &mut World, request: &Request) -> Handled {
    let asked = require(request, "scope", |text| text.split(' ').all(|it| SCOPES.contains(&it)))?;
    let scopes = SCOPES.into_iter().filter(|scope| asked.contains(scope)).collect();
    let consent = consent::with_pkce(request, &world.webex_client_id, scopes, &["scope"])?;
    consent::decide(world, request, consent)
}

pub(super) fn token(world: &mut World, request: &Request) -> Handled {
    let field = |name| request.field(name).ok_or_else(|| invalid(name));
    let client_id = field("client_id")?;
    if client_id != world.webex_client_id || field("client_secret")? != world.webex_client_secret {
        return Err(error(
            world.options.webex.wrong_secret_status,
            "The client is not authorized.",
        ));
    }
    let issued = match field("grant_type")?.as_str() {
        "authorization_code" => {
            let redirect_uri = field("redirect_uri")?;
            let challenge = Some(URL_SAFE_NO_PAD.encode(Sha256::digest(field("code_verifier")?)));
            let issued = world.exchange(&field("code")?, |consent| {
                consent.client_id == client_id
                    && consent.redirect_uri == redirect_uri
                    && consent.challenge == challenge
            });
            issued.ok_or_else(|| invalid("code"))?
        }
        "refresh_token" => {
            world.refresh(&client_id, &field("refresh_token")?).ok_or_else(dead_grant)?
        }
        _ => return Err(invalid("grant_type")),
    };
    let mut body = json!({
        "access_token": issued.access_token,
        "expires_in": world.grants.seconds_left(&issued.access_token),
        "token_type": "Bearer",
    });
    if let Some(token) = issued.refresh_token {
        body["refresh_token_expires_in"] = world.grants.seconds_left(&token).into();
        body["refresh_token"] = token.into();
    }
    if world.options.webex.returns_scope {
        body["scope"] = world.scopes(issued.grant).join(" ").into();
    }
    Ok(Reply::ok(&body))
}

fn dead_grant() -> Reply {
    error(400, "The refresh token provided is expired, revoked, malformed, or invalid.")
}
