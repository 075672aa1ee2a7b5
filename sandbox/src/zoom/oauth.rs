//! Zoom's OAuth: PKCE, Basic authentication and form bodies.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::scopes::{ACCOUNT_ONLY, SCOPES, admin};
use crate::reply::{Handled, Reply};
use crate::{Kind, Request, World, consent};

pub(super) fn authorize(world: &mut World, request: &Request) -> Handled {
    let consent = consent::with_pkce(request, &world.zoom_client_id, SCOPES.to_vec(), &[])?;
    consent::decide(world, request, consent)
}

pub(super) fn token(world: &mut World, request: &Request) -> Handled {
    let company = &world.company;
    if !company.id.is_empty() && is_from(request, &company.client_id, &company.client_secret) {
        return account_token(world, request);
    }
    let client_id = client(world, request)?;
    let issued = match field(request, "grant_type")?.as_str() {
        "authorization_code" => {
            let redirect_uri = field(request, "redirect_uri")?;
            let challenge = challenge(&field(request, "code_verifier")?);
            world.exchange(&field(request, "code")?, |consent| {
                consent.client_id == client_id
                    && consent.redirect_uri == redirect_uri
                    && consent.challenge == challenge
            })
        }
        "refresh_token" => world.refresh(&client_id, &field(request, "refresh_token")?),
        _ => return Err(unsupported_grant()),
    };
    let issued = issued.ok_or_else(invalid_grant)?;
    Ok(Reply::ok(&json!({
        "access_token": issued.access_token,
        "token_type": "bearer",
        "refresh_token": issued.refresh_token,
        "expires_in": world.options.access_lifetime.as_secs(),
        "scope": world.scopes(issued.grant).join(" "),
        "api_url": world.url,
    })))
}

/// The Server-to-Server app's token, which comes with no refresh token.
fn account_token(world: &mut World, request: &Request) -> Handled {
    let company = &mut world.company;
    if !company.options.app_is_active {
        return Err(error("invalid_client", "The app has been disabled by the developer"));
    }
    if field(request, "grant_type")? != "account_credentials" || company.options.wrong_app_type {
        return Err(unsupported_grant());
    }
    if field(request, "account_id")? != company.id {
        return Err(error("invalid_request", "Bad Request"));
    }
    let token = company.issue_token(world.options.access_lifetime);
    world.sampler.secrets.push(token.clone());
    let mut scopes: Vec<_> = SCOPES.into_iter().chain(ACCOUNT_ONLY).map(admin).collect();
    scopes.retain(|scope| company.grants(scope));
    Ok(Reply::ok(&json!({
        "access_token": token,
        "token_type": "bearer",
        "expires_in": world.options.access_lifetime.as_secs(),
        "scope": scopes.join(" "),
        "api_url": world.url,
    })))
}

pub(super) fn revoke(world: &mut World, request: &Request) -> Handled {
    let client_id = client(world, request)?;
    world.revoke(Kind::Zoom, &client_id, &field(request, "token")?).ok_or_else(invalid_grant)?;
    Ok(Reply::ok(&json!({ "status": "success" })))
}

/// The challenge that a verifier answers, if it is well formed by RFC 7636.
fn challenge(verifier: &str) -> Option<String> {
    let is_unreserved = |letter: char| letter.is_ascii_alphanumeric() || "-._~".contains(letter);
    let is_valid = (43..=128).contains(&verifier.len()) && verifier.chars().all(is_unreserved);
    is_valid.then(|| URL_SAFE_NO_PAD.encode(Sha256::digest(verifier)))
}

/// The id of the client, once its secret is checked.
fn client(world: &World, request: &Request) -> Result<String, Reply> {
    let (id, secret) = world.credentials(Kind::Zoom);
    if !is_from(request, id, secret) {
        return Err(error("invalid_client", "Invalid client_id or client_secret"));
    }
    Ok(id.to_owned())
}

fn is_from(request: &Request, id: &str, secret: &str) -> bool {
    request.authorization == Some(format!("Basic {}", STANDARD.encode(format!("{id}:{secret}"))))
}

fn field(request: &Request, name: &str) -> Result<String, Reply> {
    request.field(name).ok_or_else(|| error("invalid_request", &format!("Missing {name}")))
}

fn unsupported_grant() -> Reply {
    error("unsupported_grant_type", "Unsupported grant type")
}

fn invalid_grant() -> Reply {
    error("invalid_grant", "Invalid Token!")
}

fn error(error: &str, reason: &str) -> Reply {
    Reply::json(400, &json!({ "reason": reason, "error": error }))
}
