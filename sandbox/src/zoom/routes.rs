//! Routing, and the scopes, plan and limits of a user's own token.

use super::call::{Call, Query};
use super::errors::{
    invalid_token, missing_scope, no_user, not_in_plan, too_many, unknown_endpoint,
};
use super::{account_routes, history, meetings, oauth, recordings, scopes, users};
use crate::reply::Handled;
use crate::{Kind, Request, World};

pub(crate) fn handle(world: &mut World, request: &Request) -> Handled {
    match (request.method.as_str(), &request.segments()[..]) {
        ("GET", ["oauth", "authorize"]) => oauth::authorize(world, request),
        ("POST", ["oauth", "token"]) => oauth::token(world, request),
        ("POST", ["oauth", "revoke"]) => oauth::revoke(world, request),
        ("GET", ["rec", "download", user, file, _]) => {
            recordings::download(world, request, user, file)
        }
        ("GET", ["rec", "play", _]) => Ok(recordings::player()),
        ("GET", ["v2", path @ ..]) => {
            let token = request.bearer.as_deref().unwrap_or_default();
            match world.authenticate(Kind::Zoom, token) {
                Some(grant) => as_user(world, request, grant, path),
                None if world.company.accepts(token) => account_routes::api(world, request, path),
                None => Err(invalid_token()),
            }
        }
        _ => Err(unknown_endpoint()),
    }
}

fn as_user(world: &mut World, request: &Request, grant: usize, path: &[&str]) -> Handled {
    let (scope, handler, id): (_, fn(&Call) -> Handled, _) = match *path {
        ["users", "me"] => (scopes::USER, users::profile, ""),
        ["users", "me", "meetings"] => (scopes::MEETINGS, meetings::list, ""),
        ["users", "me", "recordings"] => (scopes::RECORDINGS, recordings::list, ""),
        ["meetings", id] => (scopes::MEETING, meetings::get, id),
        ["meetings", id, "recordings"] => (scopes::RECORDING, recordings::get, id),
        ["past_meetings", id] => (scopes::PAST_MEETING, history::get, id),
        ["past_meetings", id, "instances"] => (scopes::INSTANCES, history::instances, id),
        ["past_meetings", id, "participants"] => (scopes::PARTICIPANTS, history::participants, id),
        ["users", other, ..] if other != "me" => return Err(no_user()),
        _ => return Err(missing_scope(&scopes::admin(account_routes::scope_of(path)?))),
    };
    let user_index = world.grants.owner(grant);
    world.charge(user_index, request.at).map_err(too_many)?;
    if !world.scopes(grant).contains(&scope) {
        return Err(missing_scope(scope));
    }
    let user = &world.users[user_index];
    if user.free_plan && scopes::PAID_ONLY.contains(&scope) {
        return Err(not_in_plan(&user.account));
    }
    handler(&Call::new(Query { world, request, caller: Some(user_index) }, user_index, id))
}
