//! The calls of the Server-to-Server app, each with its scope and its class.

use super::call::{Call, Query};
use super::errors::{missing_scope, no_meeting, no_recording, no_user, too_many, unknown_endpoint};
use super::forms::path_id;
use super::{history, meetings, recordings, reports, scopes, users, webinars};
use crate::limits::Exceeded;
use crate::reply::{Handled, Reply};
use crate::request::decode;
use crate::{Class, Request, World};

/// What a path is about, with the id that names it.
enum Target<'a> {
    Account(fn(Query) -> Handled),
    User(&'a str, fn(&Call) -> Handled),
    Meeting(&'a str, fn(&Call) -> Handled),
    Recording(&'a str),
}

pub(super) fn api(world: &mut World, request: &Request, path: &[&str]) -> Handled {
    let (scope, class, target) = route(path)?;
    charge(world, request, class)?;
    let scope = scopes::admin(scope);
    if !world.company.grants(&scope) {
        return Err(missing_scope(&scope));
    }
    let (user, id, handler): (_, _, fn(&Call) -> Handled) = match target {
        Target::Account(handler) => return handler(Query { world, request, caller: None }),
        Target::User(id, handler) => (member(world, id).ok_or_else(no_user)?, "", handler),
        Target::Meeting(id, handler) => (host(world, id).ok_or_else(no_meeting)?, id, handler),
        Target::Recording(id) => (host(world, id).ok_or_else(no_recording)?, id, recordings::get),
    };
    handler(&Call::new(Query { world, request, caller: None }, user, id))
}

pub(super) fn scope_of(path: &[&str]) -> Result<&'static str, Reply> {
    route(path).map(|(scope, ..)| scope)
}

fn route<'a>(path: &[&'a str]) -> Result<(&'static str, Class, Target<'a>), Reply> {
    use Class::{Heavy, Light, Medium, ResourceIntensive};
    use Target::{Account, Meeting, Recording, User};
    use scopes::*;

    Ok(match *path {
        ["users"] => (USERS, Medium, Account(users::list)),
        ["users", id] => (USER, Light, User(id, users::profile)),
        ["users", id, "meetings"] => (MEETINGS, Medium, User(id, meetings::list)),
        ["users", id, "recordings"] => (RECORDINGS, Medium, User(id, recordings::list)),
        ["users", id, "webinars"] => (WEBINARS, Medium, User(id, webinars::list)),
        ["accounts", "me", "recordings"] => {
            (ACCOUNT_RECORDINGS, Medium, Account(recordings::list_all))
        }
        ["accounts", _, "recordings"] => {
            return Err(missing_scope(&format!("{ACCOUNT_RECORDINGS}:master")));
        }
        ["meetings", id] => (MEETING, Light, Meeting(id, meetings::get)),
        ["meetings", id, "recordings"] => (RECORDING, Light, Recording(id)),
        ["past_meetings", id] => (PAST_MEETING, Light, Meeting(id, history::get)),
        ["past_meetings", id, "instances"] => (INSTANCES, Medium, Meeting(id, history::instances)),
        ["past_meetings", id, "participants"] => {
            (PARTICIPANTS, Medium, Meeting(id, history::participants))
        }
        ["webinars", id] => (WEBINAR, Light, Meeting(id, webinars::get)),
        ["past_webinars", id, "instances"] => {
            (WEBINAR_INSTANCES, Light, Meeting(id, webinars::instances))
        }
        ["past_webinars", id, "participants"] => {
            (ATTENDEES, Medium, Meeting(id, webinars::participants))
        }
        ["report", "history_meetings"] => (HISTORY, Heavy, Account(reports::history)),
        ["report", "users"] => (HOSTS, Heavy, Account(reports::hosts)),
        ["report", "users", id, "meetings"] => (HOST_REPORT, Heavy, User(id, reports::of_host)),
        // meetsync does not use these two, but the benchmark's peer does.
        ["report", "meetings" | "webinars", id] => (HOST_REPORT, Heavy, Meeting(id, history::get)),
        ["report", "meetings", id, "participants"] => {
            (REPORT_PARTICIPANTS, Heavy, Meeting(id, history::participants))
        }
        ["report", "webinars", id, "participants"] => {
            (REPORT_ATTENDEES, Heavy, Meeting(id, webinars::participants))
        }
        ["metrics", "meetings"] => (DASHBOARD, ResourceIntensive, Account(reports::dashboard)),
        _ => return Err(unknown_endpoint()),
    })
}

/// Charges the class, and then the limits that the app shares with the users' own tokens.
fn charge(world: &mut World, request: &Request, class: Class) -> Result<(), Reply> {
    if let Err(exceeded) = world.company.charge(class, request.at) {
        world.stats.rate_limited += 1;
        let limit = if matches!(exceeded, Exceeded::Day) { "Daily-limit" } else { "QPS" };
        let mut reply = too_many(exceeded);
        if !world.company.options.limit_headers {
            reply.headers.retain(|(name, _)| name != "retry-after");
            return Err(reply);
        }
        return Err(reply
            .header("x-ratelimit-type", limit)
            .header("x-ratelimit-category", class.label()));
    }
    match account_owner(world) {
        Some(owner) => world.charge(owner, request.at).map_err(too_many),
        None => Ok(()),
    }
}

fn account_owner(world: &World) -> Option<usize> {
    (0..world.users.len()).find(|user| world.company.has(*user))
}

/// The user with this id or address. To this app, `me` is the account's owner.
fn member(world: &mut World, id: &str) -> Option<usize> {
    if id == "me" {
        return account_owner(world);
    }
    let id = decode(id);
    let index = world.company.owner(&world.users, &id)?;
    let user = &world.users[index];
    (world.company.has(index) && (user.id == id || user.email == id)).then_some(index)
}

fn host(world: &mut World, id: &str) -> Option<usize> {
    world.company.owner(&world.users, &path_id(id)?)
}
