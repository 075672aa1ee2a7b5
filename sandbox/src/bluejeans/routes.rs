//! Admits a BlueJeans request and finds its handler.

use super::errors::{error, not_found, unauthorized};
use super::{account, history, invitations, meetings, oauth, recordings};
use crate::reply::{Handled, Reply};
use crate::request::decode;
use crate::{Kind, Request, World};

pub(crate) fn handle(world: &mut World, request: &Request) -> Handled {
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
