//! Finds a Webex request's handler, and applies scopes, plans and limits.

use maud::html;

use super::call::{Call, error, forbidden, invalid, not_found};
use super::options::WebexOptions;
use super::scopes::{PARTICIPANTS, PEOPLE, PREFERENCES, RECORDINGS, SCHEDULES};
use super::{history, oauth, people, recordings, schedule};
use crate::reply::{Handled, Reply};
use crate::{Kind, Request, World, consent};

pub(crate) fn handle(world: &mut World, request: &Request) -> Handled {
    match (request.method.as_str(), &request.segments()[..]) {
        ("GET", ["v1", "authorize"]) => oauth::authorize(world, request),
        ("POST", ["v1", "access_token"]) => oauth::token(world, request),
        ("GET", ["v1", path @ ..]) => api(world, request, path),
        ("GET", ["webex", "ldr.php" | "lsr.php"]) => Ok(recordings::player()),
        _ => Err(not_found()),
    }
}

fn api(world: &mut World, request: &Request, path: &[&str]) -> Handled {
    let (scope, handler, id): (_, fn(&Call) -> Handled, _) = match *path {
        ["people", "me"] => (PEOPLE, people::profile, ""),
        ["meetingPreferences", "personalMeetingRoom"] => (PREFERENCES, people::room, ""),
        ["meetings"] => (SCHEDULES, meetings, ""),
        ["meetings", id] if id.contains("_I_") => (SCHEDULES, history::get, id),
        ["meetings", id] => (SCHEDULES, schedule::get, id),
        ["meetingInvitees"] => (SCHEDULES, schedule::invitees, ""),
        ["meetingParticipants"] => (PARTICIPANTS, history::participants, ""),
        ["recordings"] => (RECORDINGS, recordings::list, ""),
        ["recordings", id] => (RECORDINGS, recordings::get, id),
        _ => return Err(not_found()),
    };
    let grant = request.bearer.as_ref().and_then(|token| world.authenticate(Kind::Webex, token));
    let grant = grant.ok_or_else(|| error(401, "The request requires a valid access token."))?;
    let user = world.grants.owner(grant);
    world.charge(user, request.at).map_err(|_| too_many(&world.options.webex))?;
    if world.options.webex.locked_calls > 0 {
        world.options.webex.locked_calls -= 1;
        return Err(
            error(423, "The resource is temporarily unavailable.").header("retry-after", "0")
        );
    }
    let (user, options) = (&world.users[user], &world.options.webex);
    let is_paid =
        scope == RECORDINGS || (scope == PARTICIPANTS && options.free_plan_hides_participants);
    if !world.scopes(grant).contains(&scope) || (user.free_plan && is_paid) {
        return Err(forbidden());
    }
    handler(&Call { world, request, options, user, id })
}

fn meetings(call: &Call) -> Handled {
    match call.request.param("meetingType").as_deref() {
        None | Some("meetingSeries") => schedule::list_series(call),
        Some("scheduledMeeting") => schedule::list_occurrences(call),
        Some("meeting") => history::list(call),
        Some(_) => Err(invalid("meetingType")),
    }
}

fn too_many(options: &WebexOptions) -> Reply {
    let reply = if options.limit_is_html {
        consent::page(429, html! { h1 { "Too many requests" } })
    } else {
        error(429, "Too many requests.")
    };
    match options.retry_after {
        Some(seconds) => reply.header("retry-after", seconds.to_string()),
        None => reply,
    }
}
