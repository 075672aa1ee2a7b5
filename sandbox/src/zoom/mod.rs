//! The Zoom API: routing, scopes, plans, limits and the encoding of ids.

mod history;
mod meetings;
mod oauth;
mod paging;
mod recordings;

use chrono::{NaiveDate, NaiveTime, SecondsFormat, TimeDelta, Utc};
use serde_json::json;

use super::data::Time;
use super::limits::Exceeded;
use super::reply::{Handled, Merged, Reply, numeric};
use super::request::decode;
use super::{Kind, Options, Request, User, World};

const USER: &str = "user:read:user";
const MEETINGS: &str = "meeting:read:list_meetings";
const MEETING: &str = "meeting:read:meeting";
const INSTANCES: &str = "meeting:read:list_past_instances";
const PAST_MEETING: &str = "meeting:read:past_meeting";
const PARTICIPANTS: &str = "meeting:read:list_past_participants";
const RECORDINGS: &str = "cloud_recording:read:list_user_recordings";
const RECORDING: &str = "cloud_recording:read:list_recording_files";

pub(super) const SCOPES: [&str; 8] =
    [USER, MEETINGS, MEETING, INSTANCES, PAST_MEETING, PARTICIPANTS, RECORDINGS, RECORDING];
const PAID_ONLY: [&str; 4] = [PAST_MEETING, PARTICIPANTS, RECORDINGS, RECORDING];

/// An authorised API call.
struct Call<'a> {
    request: &'a Request,
    options: &'a Options,
    base_url: &'a str,
    user: &'a User,
    user_index: usize,
    /// The meeting id or UUID in the path, still encoded.
    id: &'a str,
}

pub(super) fn handle(world: &mut World, request: &Request) -> Handled {
    match (request.method.as_str(), &request.segments()[..]) {
        ("GET", ["oauth", "authorize"]) => oauth::authorize(world, request),
        ("POST", ["oauth", "token"]) => oauth::token(world, request),
        ("POST", ["oauth", "revoke"]) => oauth::revoke(world, request),
        ("GET", ["rec", "download", user, file, _]) => {
            recordings::download(world, request, user, file)
        }
        ("GET", ["rec", "play", _]) => Ok(recordings::player()),
        ("GET", ["v2", path @ ..]) => api(world, request, path),
        _ => Err(unknown_endpoint()),
    }
}

fn api(world: &mut World, request: &Request, path: &[&str]) -> Handled {
    let (scope, handler, id): (_, fn(&Call) -> Handled, _) = match *path {
        ["users", "me"] => (USER, profile, ""),
        ["users", "me", "meetings"] => (MEETINGS, meetings::list, ""),
        ["users", "me", "recordings"] => (RECORDINGS, recordings::list, ""),
        ["meetings", id] => (MEETING, meetings::get, id),
        ["meetings", id, "recordings"] => (RECORDING, recordings::get, id),
        ["past_meetings", id] => (PAST_MEETING, history::get, id),
        ["past_meetings", id, "instances"] => (INSTANCES, history::instances, id),
        ["past_meetings", id, "participants"] => (PARTICIPANTS, history::participants, id),
        ["users", ..] => return Err(error(404, 1001, "User does not exist.")),
        _ => return Err(unknown_endpoint()),
    };
    let grant = request.bearer.as_ref().and_then(|token| world.authenticate(Kind::Zoom, token));
    let grant = grant.ok_or_else(invalid_token)?;
    let user_index = world.grants.owner(grant);
    world.charge(user_index, request.at).map_err(too_many)?;
    if !world.scopes(grant).contains(&scope) {
        let message = format!("Invalid access token, does not contain scopes:[{scope}].");
        return Err(error(400, 4711, &message));
    }
    let user = &world.users[user_index];
    if user.free_plan && PAID_ONLY.contains(&scope) {
        return Err(error(
            400,
            200,
            &format!("Only available for paid account: {}.", user.account),
        ));
    }
    handler(&Call { request, options: &world.options, base_url: &world.url, user, user_index, id })
}

fn profile(&Call { user, .. }: &Call) -> Handled {
    let (first_name, last_name) = user.first_and_last_name();
    let profile = json!({
        "id": user.id,
        "account_id": user.account,
        "email": user.email,
        "first_name": first_name,
        "last_name": last_name,
        "display_name": user.name,
        "type": if user.free_plan { 1 } else { 2 },
        "role_name": "Member",
        "status": "active",
        "timezone": user.timezone,
        "pmi": numeric(&user.room_number),
        "personal_meeting_url": join_url(&user.room_number, &user.room_passcode),
        "created_at": timestamp(user.created),
        "user_created_at": timestamp(user.created),
    });
    Ok(Reply::ok(&Merged(profile, &user.extra)))
}

impl Call<'_> {
    /// The item with the UUID in the path, or the latest with that meeting number.
    /// A UUID must be encoded twice if it holds a slash, and otherwise once.
    fn instance<'a, T>(
        &self,
        items: &'a [T],
        describe: fn(&T) -> (&str, &str, Time),
    ) -> Option<&'a T> {
        if self.id.parse::<u64>().is_ok() {
            let held = items.iter().filter(|item| describe(item).1 == self.id);
            return held.max_by_key(|item| describe(item).2);
        }
        let once = decode(&self.id.replace('+', " "));
        let twice = decode(&once.replace('+', " "));
        let uuid = match (once.contains('/'), twice.contains('/')) {
            (true, _) => return None,
            (false, true) => twice,
            (false, false) => once,
        };
        items.iter().find(|item| describe(item).0 == uuid)
    }

    fn date(&self, name: &str) -> Result<Option<NaiveDate>, Reply> {
        let parse = |text: String| text.parse().ok().filter(|_| text.len() == "yyyy-mm-dd".len());
        self.request.param(name).map(|text| parse(text).ok_or_else(|| invalid(name))).transpose()
    }

    /// Zoom's meeting type: 4 in the personal room, 8 for a series, else 2.
    fn meeting_type(&self, number: &str) -> u8 {
        let is_series =
            self.user.meetings.iter().any(|it| it.number == number && it.recurrence.is_some());
        match is_series {
            _ if number == self.user.room_number => 4,
            true => 8,
            false => 2,
        }
    }
}

fn join_url(number: &str, passcode: &str) -> String {
    format!("https://zoom.example.com/j/{number}?pwd={passcode}.1")
}

fn timestamp(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

fn too_many(exceeded: Exceeded) -> Reply {
    match exceeded {
        Exceeded::Second => error(429, 429, "The per-second rate limit for this API was reached."),
        Exceeded::Day => {
            let reset = Utc::now().date_naive().and_time(NaiveTime::MIN) + TimeDelta::days(1);
            error(429, 429, "The daily rate limit for this API was reached.")
                .header("retry-after", timestamp(reset.and_utc()))
        }
    }
}

fn error(status: u16, code: u32, message: &str) -> Reply {
    Reply::json(status, &json!({ "code": code, "message": message }))
}

fn invalid(name: &str) -> Reply {
    error(400, 300, &format!("Invalid or expired {name}."))
}

fn invalid_token() -> Reply {
    error(401, 124, "Invalid access token.")
}

fn no_meeting() -> Reply {
    error(404, 3001, "Meeting does not exist.")
}

fn unknown_endpoint() -> Reply {
    error(404, 2300, "This API endpoint is not recognized.")
}
