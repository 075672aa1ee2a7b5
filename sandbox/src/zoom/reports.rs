//! The account's reports, and the dashboard's list of meetings.

use std::cmp::Reverse;
use std::ops::Range;

use chrono::{Months, NaiveDate, NaiveTime, TimeDelta, Utc};
use serde_json::{Value, json};

use super::call::{Call, Query};
use super::errors::{error, invalid, not_in_plan};
use super::forms::timestamp;
use super::paging::Pager;
use crate::reply::{Handled, Reply, extend, numeric};
use crate::time::{Time, resolve};
use crate::{Order, PastMeeting, Plan, Status, World};

/// The days that a report was asked for.
struct Window {
    from: NaiveDate,
    to: NaiveDate,
    span: Range<Time>,
    /// What ended later has not reached the reports.
    reported_until: Time,
}

impl Window {
    fn of(query: Query) -> Result<Self, Reply> {
        let options = &query.world.company.options;
        let from = query.date("from")?.ok_or_else(|| invalid("from"))?;
        let to = query.date("to")?.ok_or_else(|| invalid("to"))?;
        let now = Utc::now();
        if from < now.date_naive() - Months::new(options.report_months) {
            return Err(error(400, 300, "The request can only be queried for recent months."));
        }
        if from > to {
            return Err(invalid("from"));
        }
        let from = from.max(to - Months::new(1));
        let midnight = |day: NaiveDate| resolve(options.report_zone, day.and_time(NaiveTime::MIN));
        let end = to + TimeDelta::days(options.report_includes_to.into());
        let span = midnight(from)..midnight(end);
        Ok(Self { from, to, span, reported_until: now - options.report_lag })
    }

    fn holds(&self, past: &PastMeeting, by_end: bool) -> bool {
        self.span.contains(if by_end { &past.end } else { &past.start })
            && past.end <= self.reported_until
    }

    fn reply(&self, mut body: Value) -> Handled {
        extend(&mut body, json!({ "from": self.from, "to": self.to }));
        Ok(Reply::ok(&body))
    }
}

pub(super) fn history(query: Query) -> Handled {
    let (world, company) = (query.world, &query.world.company);
    let options = &company.options;
    if !options.history_in_plan {
        return Err(not_in_plan(&company.id));
    }
    let window = Window::of(query)?;
    let by_end = query.choice("date_type", &["start_time", "end_time"])? == "end_time";
    let kind = query.choice("meeting_type", &["meeting", "webinar", "all"])?;
    let is_listed = |user: usize| match company.members.get(&user).map(|it| it.status) {
        None => false,
        Some(Status::Deleted) => options.lists_deleted_hosts,
        Some(_) => options.lists_basic_hosts || !world.users[user].free_plan,
    };
    let mut rows = held(world, is_listed, |past| {
        window.holds(past, by_end)
            && (kind == "all" || company.webinars.contains(&past.number) == (kind == "webinar"))
            && (options.shows_one_person_meetings || !past.is_of_one_person())
    });
    match options.history_order {
        Order::NewestFirst => rows.sort_by_cached_key(|(_, past)| Reverse(past.start)),
        Order::OldestFirst => rows.sort_by_cached_key(|(_, past)| past.start),
        Order::Scattered => rows.sort_by_key(|&(_, past)| &past.id),
    }
    let pager = Pager { overlaps: options.history_repeats_rows, ..Pager::new(query) };
    let mut body =
        pager.page("history_meetings", &rows, |&(user, past)| history_row(world, user, past))?;
    body.as_object_mut().map(|fields| fields.remove("total_records"));
    Ok(Reply::ok(&body))
}

/// Who hosted something in the window or, with `type=inactive`, who did not.
pub(super) fn hosts(query: Query) -> Handled {
    let (world, window) = (query.world, Window::of(query)?);
    let wants_active = query.choice("type", &["active", "inactive"])? == "active";
    let hosted =
        |user: usize| world.users[user].history.iter().filter(|it| window.holds(it, false));
    let mut users = world.staff();
    users.retain(|user| hosted(*user).next().is_some() == wants_active);
    window.reply(Pager::new(query).page("users", &users, |&index| {
        let user = &world.users[index];
        json!({
            "id": user.id,
            "email": user.email,
            "user_name": user.name,
            "type": if user.free_plan { 1 } else { 2 },
            "dept": world.company.department(index).unwrap_or_default(),
            "meetings": hosted(index).count(),
            "participants": hosted(index).map(|it| it.participants.len()).sum::<usize>(),
            "meeting_minutes": hosted(index).map(PastMeeting::participant_minutes).sum::<i64>(),
        })
    })?)
}

/// One user's meetings and webinars.
pub(super) fn of_host(call: &Call) -> Handled {
    let (query, world, window) = (call.query, call.query.world, Window::of(call.query)?);
    let options = &world.company.options;
    let kind = query.choice("type", &["past", "pastOne", "pastJoined"])?;
    let attended = |past: &PastMeeting| {
        past.participants.iter().any(|it| it.email.as_ref() == Some(&call.user.email))
    };
    let is_wanted = |past: &PastMeeting| match kind {
        "past" => !past.is_of_one_person(),
        "pastOne" => past.is_of_one_person() && options.shows_one_person_meetings,
        _ => attended(past),
    };
    let is_host = |user| user == call.user_index || kind == "pastJoined" && world.company.has(user);
    let rows = held(world, is_host, |past| window.holds(past, false) && is_wanted(past));
    window.reply(Pager::new(query).page("meetings", &rows, |&(host, past)| {
        let host = &world.users[host];
        json!({
            "uuid": past.id,
            "id": numeric(&past.number),
            "type": world.company.meeting_type(host, &past.number),
            "topic": past.title,
            "user_name": host.name,
            "user_email": host.email,
            "start_time": timestamp(past.start),
            "end_time": timestamp(past.end),
            "duration": options.report_duration_unit.measure(past.end - past.start),
            "total_minutes": past.participant_minutes(),
            "participants_count": past.participants.len(),
            "source": "Zoom",
        })
    })?)
}

/// Past meetings only: none is ever live here.
pub(super) fn dashboard(query: Query) -> Handled {
    let (world, company) = (query.world, &query.world.company);
    if company.options.plan != Plan::Business {
        return Err(not_in_plan(&company.id));
    }
    let window = Window::of(query)?;
    let kind = query.choice("type", &["live", "past", "pastOne"])?;
    let is_wanted = |past: &PastMeeting| {
        kind != "live"
            && window.holds(past, false)
            && !company.webinars.contains(&past.number)
            && past.is_of_one_person() == (kind == "pastOne")
    };
    let rows = held(world, |user| company.has(user), is_wanted);
    window.reply(Pager::new(query).page("meetings", &rows, |&(host, past)| {
        json!({
            "uuid": past.id,
            "id": numeric(&past.number),
            "topic": past.title,
            "host": world.users[host].name,
            "email": world.users[host].email,
            "dept": company.department(host).unwrap_or_default(),
            "start_time": timestamp(past.start),
            "end_time": timestamp(past.end),
            "duration": clock(past.end - past.start),
            "participants": past.participants.len(),
        })
    })?)
}

/// The chosen meetings of the chosen users, each with its host.
fn held(
    world: &World,
    is_host: impl Fn(usize) -> bool,
    is_wanted: impl Fn(&PastMeeting) -> bool,
) -> Vec<(usize, &PastMeeting)> {
    let hosts = world.users.iter().enumerate().filter(|(index, _)| is_host(*index));
    hosts
        .flat_map(|(index, user)| user.history.iter().map(move |past| (index, past)))
        .filter(|(_, past)| is_wanted(past))
        .collect()
}

fn history_row(world: &World, host: usize, past: &PastMeeting) -> Value {
    let company = &world.company;
    let time = |time: Time| match company.options.history_has_plain_times {
        true => time.format("%Y-%m-%d %H:%M:%S").to_string(),
        false => timestamp(time),
    };
    json!({
        "meeting_uuid": past.id,
        "meeting_id": numeric(&past.number),
        "type": if company.webinars.contains(&past.number) { "Webinar" } else { "Meeting" },
        "host_display_name": world.users[host].name,
        "host_email": world.users[host].email,
        "start_time": time(past.start),
        "end_time": time(past.end),
        "topic": past.title,
        "participants": past.participants.len(),
        "duration": (past.end - past.start).num_minutes(),
        "total_participant_minutes": past.participant_minutes(),
        "department": company.department(host).unwrap_or_default(),
        "source": "Zoom",
    })
}

/// `[hh:]mm:ss`.
fn clock(length: TimeDelta) -> String {
    let (minutes, seconds) = (length.num_minutes() % 60, length.num_seconds() % 60);
    match length.num_hours() {
        0 => format!("{minutes:02}:{seconds:02}"),
        hours => format!("{hours:02}:{minutes:02}:{seconds:02}"),
    }
}
