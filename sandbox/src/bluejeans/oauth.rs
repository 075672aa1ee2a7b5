//! BlueJeans' own kind of OAuth: camel-case parameters, JSON bodies and path permissions.

use serde_json::{Value, json};

use super::errors::{error, invalid, unauthorized};
use super::scopes::{PERMISSIONS, SCOPES};
use crate::consent::{self, check_parameters, is_loopback, require};
use crate::grants::Consent;
use crate::reply::{Handled, Reply, numeric};
use crate::tokens::Issued;
use crate::{Kind, Request, World};

pub(super) fn authorize(world: &mut World, request: &Request) -> Handled {
    let known =
        ["clientId", "redirectUri", "state", "scope", "responseType", "appName", "appLogoUrl"];
    check_parameters(request, &known)?;
    require(request, "responseType", |value| value == "code")?;
    let asked = require(request, "scope", |list| list.split(',').all(|it| SCOPES.contains(&it)))?;
    let consent = Consent {
        client_id: require(request, "clientId", |id| {
            world.client_secret(Kind::BlueJeans, id).is_some()
        })?,
        scopes: SCOPES
            .into_iter()
            .filter(|scope| asked.split(',').any(|it| it == *scope))
            .collect(),
        redirect_uri: require(request, "redirectUri", is_loopback)?,
        challenge: None,
    };
    consent::decide(world, request, consent)
}

pub(super) fn token(world: &mut World, request: &Request) -> Handled {
    let client_id = client(world, request)?;
    let issued = match field(request, "grant_type")?.as_str() {
        "authorization_code" => {
            let redirect_uri = field(request, "redirectUri")?;
            world.exchange(&field(request, "code")?, |consent| {
                consent.client_id == client_id && consent.redirect_uri == redirect_uri
            })
        }
        "refresh_token" => world.refresh(&client_id, &field(request, "refresh_token")?),
        _ => return Err(invalid("grant_type")),
    };
    let mut body = grant_json(world, issued.ok_or_else(unauthorized)?);
    if !request.is_refresh() {
        body["scope"]["clientId"] = client_id.into();
    }
    Ok(Reply::ok(&body))
}

pub(super) fn revoke(world: &mut World, request: &Request) -> Handled {
    let client_id = client(world, request)?;
    let revoked =
        request.param("access_token").and_then(|it| world.revoke(Kind::BlueJeans, &client_id, &it));
    revoked.map(|()| Reply::empty(204)).ok_or_else(|| invalid("access_token"))
}

/// Whether the grant may use `method` on `resource`, the first path segment below the user.
pub(super) fn permits(world: &World, grant: usize, method: &str, resource: &str) -> bool {
    permissions(world, grant).any(|(allowed, pattern)| {
        allowed == method && pattern.split(['.', '/', '?']).next() == Some(resource)
    })
}

fn permissions(world: &World, grant: usize) -> impl Iterator<Item = (&'static str, &'static str)> {
    let (scopes, cms_granted) = (world.scopes(grant), world.options.cms_granted);
    PERMISSIONS
        .into_iter()
        .filter(move |(scope, _, pattern)| {
            scopes.contains(scope) && (cms_granted || *pattern != "cms.*")
        })
        .map(|(_, method, pattern)| (method, pattern))
}

/// The id of the client, once its secret is checked.
fn client(world: &World, request: &Request) -> Result<String, Reply> {
    request.json().ok_or_else(|| error(415, "The body must be JSON"))?;
    let (id, secret) = (field(request, "client_id")?, field(request, "client_secret")?);
    if world.client_secret(Kind::BlueJeans, &id) == Some(&secret) {
        Ok(id)
    } else if world.options.distinct_client_error {
        Err(error(400, "Invalid client_id or client_secret"))
    } else {
        Err(unauthorized())
    }
}

fn field(request: &Request, name: &str) -> Result<String, Reply> {
    request.field(name).ok_or_else(|| invalid(name))
}

fn grant_json(world: &World, issued: Issued) -> Value {
    let id = &world.users[world.grants.owner(issued.grant)].id;
    let permissions = permissions(world, issued.grant).map(|(method, pattern)| {
        json!({ "method": method, "allowedRegex": format!(r"/v\d+/user/{id}/{pattern}") })
    });
    let mut body = json!({
        "access_token": issued.access_token,
        "expires_in": world.options.access_lifetime.as_secs(),
        "scope": {
            "user": numeric(id),
            "appPermissions": permissions.collect::<Value>(),
            "partitionName": "z1",
            "partition": { "id": 1, "name": "z1" },
            "bearerPermissions": world.scopes(issued.grant).join(","),
        },
    });
    if let Some(token) = issued.refresh_token {
        body["refresh_token"] = token.into();
    }
    body
}
