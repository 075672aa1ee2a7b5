//! The user's profile and enterprise, and the administrator's applications.

use serde::Deserialize;
use serde_json::json;

use super::errors::{invalid, not_found, unauthorized};
use crate::reply::{Handled, Merged, Reply, numeric};
use crate::{Application, Case, Kind, Request, User, World};

pub(super) fn profile(user: &User) -> Reply {
    let (first_name, last_name) = user.first_and_last_name();
    let profile = json!({
        "id": numeric(&user.id),
        "username": user.username(),
        "firstName": first_name,
        "middleName": "",
        "lastName": last_name,
        "emailId": user.email,
        "company": "Example Ltd",
        "phone": "",
        "timezone": user.timezone,
        "timeFormat": 24,
        "language": "en",
        "defaultEndpoint": "DESKTOP",
        "marketoId": 0,
        "geoInfo": null,
        "sfdcToken": null,
        "dateJoined": user.created.timestamp_millis(),
        "isVerified": true,
    });
    Reply::ok(&Merged(profile, &user.extra))
}

pub(super) fn enterprise(user: &User) -> Reply {
    Reply::ok(&json!({
        "id": numeric(&user.id),
        "enterprise": numeric(&user.account),
        "enterpriseAdmin": false,
        "joinDate": user.created.timestamp_millis(),
        "expiryDate": null,
    }))
}

/// The administrator's token works under the id of any BlueJeans user; no other token works.
pub(super) fn applications(
    world: &mut World,
    request: &Request,
    id: &str,
    path: &[&str],
) -> Handled {
    let is_user = world.users.iter().any(|user| user.kind == Kind::BlueJeans && user.id == id);
    if !is_user || request.bearer.as_ref() != Some(&world.admin_token) {
        return Err(unauthorized());
    }
    match (request.method.as_str(), path) {
        ("POST", []) => register(world, request),
        ("PUT", [client_id, "secret"]) => regenerate_secret(world, client_id),
        _ => Err(not_found()),
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Registration {
    app_name: String,
    redirect_urls: Vec<String>,
    description: Option<String>,
    app_logo_url: Option<String>,
}

fn register(world: &mut World, request: &Request) -> Handled {
    let sent = request.json().and_then(|body| Registration::deserialize(body).ok());
    let sent = sent.filter(|it| !it.app_name.is_empty() && !it.redirect_urls.is_empty());
    let sent = sent.ok_or_else(|| invalid("appName or redirectUrls"))?;
    let application = Application {
        name: sent.app_name,
        redirect_urls: sent.redirect_urls,
        client_id: world.sampler.hex(),
        client_secret: world.sampler.secret(),
    };
    let (id_key, secret_key) = match world.options.registration_case {
        Case::Snake => ("client_id", "client_secret"),
        Case::Camel => ("clientId", "clientSecret"),
    };
    let body = json!({
        "appName": application.name,
        "description": sent.description,
        "appLogoUrl": sent.app_logo_url,
        "redirectUrls": application.redirect_urls,
        id_key: application.client_id,
        secret_key: application.client_secret,
    });
    world.applications.push(application);
    Ok(Reply::json(201, &body))
}

fn regenerate_secret(world: &mut World, client_id: &str) -> Handled {
    let secret = if client_id == world.bluejeans_client_id {
        &mut world.bluejeans_client_secret
    } else {
        let application = world.applications.iter_mut().find(|app| app.client_id == client_id);
        &mut application.ok_or_else(not_found)?.client_secret
    };
    *secret = world.sampler.secret();
    // The description mixes the two spellings here.
    Ok(Reply::ok(&json!({ "clientId": client_id, "client_secret": secret })))
}
