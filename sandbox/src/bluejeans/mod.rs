//! The BlueJeans API: routing, permissions, and what its lists have in common.

mod account;
mod history;
mod invitations;
mod meetings;
mod oauth;
mod pattern;
mod recordings;

use serde_json::json;

use super::data::Time;
use super::reply::{Handled, Reply};
use super::request::decode;
use super::{Kind, Options, Request, World};

pub(super) use oauth::SCOPES;

/// The page size that the description gives for recordings; it gives none for history.
const DEFAULT_PAGE_SIZE: usize = 10;

pub(super) fn handle(world: &mut World, request: &Request) -> Handled {
    match (request.method.as_str(), &request.segments()[..]) {
        ("GET", ["oauth2", "authorize"]) => oauth::authorize(world, request),
        ("POST", ["oauth2", "token"]) => oauth::token(world, request),
        ("DELETE", ["oauth2", "token"]) => oauth::revoke(world, request),
        (_, ["v1", "user", id, "developer_applications", rest @ ..]) => {
            account::applications(world, request, id, rest)
        }
        (_, ["v1", "user", id, rest @ ..]) => {
            let user = admit(world, request, id, rest.first().copied().unwrap_or_default())?;
            route(world, request, user, rest)
        }
        _ => Err(not_found()),
    }
}

/// The user on whose behalf the call may be made. A bad token and a missing permission look alike.
fn admit(world: &mut World, request: &Request, id: &str, resource: &str) -> Result<usize, Reply> {
    let token = request.bearer.clone().or_else(|| request.param("access_token"));
    let grant = token.and_then(|token| world.authenticate(Kind::BlueJeans, &token));
    let grant = grant.ok_or_else(unauthorized)?;
    let user = world.grants.owner(grant);
    world
        .charge(user, request.at)
        .map_err(|_| error(429, "Too many requests").header("retry-after", "1"))?;
    let permitted =
        world.users[user].id == id && oauth::permits(world, grant, &request.method, resource);
    permitted.then_some(user).ok_or_else(unauthorized)
}

fn route(world: &mut World, request: &Request, user: usize, path: &[&str]) -> Handled {
    let (host, options) = (&world.users[user], &world.options);
    match (request.method.as_str(), path) {
        ("GET", [] | [""]) => Ok(account::profile(host)),
        ("GET", ["enterprise_profile"]) => Ok(account::enterprise(host)),
        ("GET", ["personal_meeting"]) => Ok(meetings::room(host)),
        ("PUT", ["personal_meeting"]) => meetings::update_room(world, user, request),
        ("GET", ["scheduled_meeting"]) => Ok(meetings::list(host, request)),
        ("POST", ["scheduled_meeting"]) => meetings::create(world, user, request),
        ("GET", ["scheduled_meeting", id]) => meetings::get(host, options, id),
        ("PUT", ["scheduled_meeting", id]) => meetings::update(world, user, id, request),
        ("DELETE", ["scheduled_meeting", id]) => meetings::cancel(&mut world.users[user], id),
        ("GET", ["scheduled_meeting", id, "emails"]) => invitations::emails(host, id, request),
        ("GET", ["meetings", id, "numbers"]) => invitations::numbers(host, id),
        ("GET", ["meeting_history"]) => history::list(host, options, request),
        ("GET", ["meeting_history", "recordings"]) => recordings::list(host, options, request),
        ("GET", ["meeting_history", "recordings", id]) => recordings::get(host, options, id),
        ("GET", ["meeting_history", guid]) => history::get(host, options, &decode(guid)),
        ("GET", ["cms", id]) => recordings::content(world, user, id, request),
        _ => Err(not_found()),
    }
}

/// Sorts by `start` and keeps the page asked for. Pages are numbered in the capped size.
fn page<'a, T>(
    items: impl Iterator<Item = &'a T>,
    start: impl Fn(&T) -> Time,
    options: &Options,
    request: &Request,
) -> Result<Vec<&'a T>, Reply> {
    let positive = |text: &str| text.parse::<usize>().ok().filter(|number| *number > 0);
    let size = optional(request, "pageSize", positive)?.unwrap_or(DEFAULT_PAGE_SIZE);
    let size = size.min(options.page_cap);
    let number = optional(request, "pageNumber", positive)?.unwrap_or(1);
    let ascending = one_of(request, "order", &["asc", "desc"])? == Some("asc");
    let mut items: Vec<_> = items.collect();
    items.sort_by_key(|item| start(item));
    if !(ascending && options.honour_order) {
        items.reverse();
    }
    Ok(items.into_iter().skip((number - 1).saturating_mul(size)).take(size).collect())
}

/// A parameter that may be absent but not malformed.
fn optional<T>(
    request: &Request,
    name: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Reply> {
    request.param(name).map(|text| parse(&text).ok_or_else(|| invalid(name))).transpose()
}

fn one_of<'a>(request: &Request, name: &str, values: &[&'a str]) -> Result<Option<&'a str>, Reply> {
    optional(request, name, |text| values.iter().copied().find(|value| *value == text))
}

fn error(status: u16, message: &str) -> Reply {
    Reply::json(status, &json!({ "code": status, "message": message }))
}

fn invalid(name: &str) -> Reply {
    error(400, &format!("Missing or invalid {name}"))
}

fn unauthorized() -> Reply {
    error(401, "Unauthorized")
}

fn not_found() -> Reply {
    error(404, "Not found")
}
