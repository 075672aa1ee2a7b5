//! Webinars, which Zoom keeps apart from meetings and serves only to hosts with the add-on.

use serde_json::json;

use super::call::Call;
use super::errors::error;
use super::paging::Pager;
use super::{history, meetings};
use crate::reply::{Handled, Merged, Reply};

pub(super) fn list(call: &Call) -> Handled {
    let member = call.query.world.company.members.get(&call.user_index);
    if !member.is_some_and(|member| member.has_webinar_add_on) {
        return Err(error(400, 200, "Webinar plan is missing."));
    }
    call.query.choice("type", &["scheduled", "upcoming"])?;
    let mut webinars: Vec<_> = call.user.meetings.iter().collect();
    webinars.retain(|it| call.is_webinar(&it.number) && it.exists_on_zoom());
    let company = &call.query.world.company;
    let body = Pager::new(call.query).page("webinars", &webinars, |it| {
        Merged(meetings::summary(company, call.user, it), &it.extra)
    })?;
    Ok(Reply::ok(&body))
}

pub(super) fn get(call: &Call) -> Handled {
    let webinar = meetings::find(call).filter(|it| call.is_webinar(&it.number));
    Ok(meetings::details(call, webinar.ok_or_else(no_webinar)?))
}

pub(super) fn instances(call: &Call) -> Handled {
    if !call.is_webinar(call.id) {
        return Err(no_webinar());
    }
    Ok(Reply::ok(&json!({ "webinars": history::instance_rows(call)? })))
}

pub(super) fn participants(call: &Call) -> Handled {
    let past = call.instance(&call.user.history, |past| (&past.id, &past.number, past.start));
    let past = past.filter(|past| call.is_webinar(&past.number));
    history::connections(call, past.ok_or_else(no_webinar)?)
}

fn no_webinar() -> Reply {
    error(404, 3001, "Webinar does not exist.")
}
