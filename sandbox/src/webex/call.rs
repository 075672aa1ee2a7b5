//! An authorised call: its windows and pages, and how it is refused.

use std::ops::Range;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde::Serialize;
use serde_json::json;
use url::form_urlencoded;

use super::options::WebexOptions;
use crate::reply::{Handled, Reply};
use crate::time::Time;
use crate::{Kind, Request, User, World};

pub(super) const SITE: &str = "example.webex.example.com";
/// What a window covers unless both of its ends are sent.
pub(super) const WEEK: TimeDelta = TimeDelta::days(7);
const DEFAULT_PAGE: usize = 10;
const LARGEST_PAGE: usize = 100;

pub(super) struct Call<'a> {
    pub world: &'a World,
    pub request: &'a Request,
    pub options: &'a WebexOptions,
    pub user: &'a User,
    /// The id in the path.
    pub id: &'a str,
}

impl<'a> Call<'a> {
    /// Everyone whose meetings the caller may come across, with their index.
    pub fn hosts(&self) -> impl Iterator<Item = (usize, &'a User)> {
        let (caller, with_others) = (self.user, self.options.lists_invitations);
        let everyone = self.world.users.iter().enumerate();
        everyone
            .filter(move |(_, it)| it.kind == Kind::Webex && (with_others || it.id == caller.id))
    }

    pub fn is_caller(&self, host: &User) -> bool {
        host.id == self.user.id
    }

    /// The window between two parameters. One alone gives a week, and neither gives `default`.
    pub fn window(
        &self,
        [from, to]: [&str; 2],
        default: Range<Time>,
    ) -> Result<Range<Time>, Reply> {
        match (self.time(from)?, self.time(to)?) {
            (Some(start), Some(end)) if start > end => Err(invalid(from)),
            (Some(start), Some(end)) => Ok(start..end),
            (Some(start), None) => Ok(start..start + WEEK),
            (None, Some(end)) => Ok(end - WEEK..end),
            (None, None) => Ok(default),
        }
    }

    /// The window of a list of history or recordings.
    pub fn past_window(&self) -> Result<Range<Time>, Reply> {
        let now = Utc::now();
        let window = self.window(["from", "to"], now - WEEK..now)?;
        check_length(&window, self.options.past_window)?;
        self.check_age(window.start, self.options.history_kept)?;
        Ok(window)
    }

    pub fn check_age(&self, time: Time, kept: Option<TimeDelta>) -> Result<(), Reply> {
        if kept.is_some_and(|kept| Utc::now() - time > kept) {
            return Err(error(self.options.too_old_status, "The data is no longer available."));
        }
        Ok(())
    }

    /// The page of `items` asked for, with a `Link` header if there is another.
    pub fn page<T, R: Serialize>(&self, items: &[T], row: impl Fn(&T) -> R) -> Handled {
        let size = self.count("max")?.unwrap_or(DEFAULT_PAGE);
        if !(1..=LARGEST_PAGE).contains(&size) {
            return Err(invalid("max"));
        }
        let size = size.min(self.world.options.page_cap);
        // A cursor counts two for each row passed, and one for the empty page before the next.
        let cursor = self.count("cursor")?.unwrap_or(0);
        let rest = items.get(cursor / 2..).unwrap_or_default();
        let (rows, next) = if self.options.empty_pages && cursor % 2 == 0 && !rest.is_empty() {
            (&rest[..0], Some(cursor + 1))
        } else if rest.len() > size {
            (&rest[..size], Some((cursor / 2 + size) * 2))
        } else {
            (rest, None)
        };
        let reply = Reply::ok(&json!({ "items": rows.iter().map(row).collect::<Vec<_>>() }));
        Ok(match next {
            Some(next) => reply.header("link", self.links(next)),
            None => reply,
        })
    }

    fn links(&self, next: usize) -> String {
        let link = |cursor: usize| {
            let mut query = form_urlencoded::Serializer::new(String::new());
            for (name, value) in form_urlencoded::parse(self.request.query.as_bytes()) {
                let is_null = name == "max" && self.options.next_max_is_null;
                if name != "cursor" {
                    query.append_pair(&name, if is_null { "null" } else { &value });
                }
            }
            format!("{}{}?{}&cursor={cursor}", self.world.url, self.request.path, query.finish())
        };
        format!("<{}>; rel=\"first\", <{}>; rel=\"next\"", link(0), link(next))
    }

    fn count(&self, name: &str) -> Result<Option<usize>, Reply> {
        self.request.param(name).map(|text| text.parse().map_err(|_| invalid(name))).transpose()
    }

    fn time(&self, name: &str) -> Result<Option<Time>, Reply> {
        let Some(text) = self.request.param(name) else {
            return Ok(None);
        };
        let time = DateTime::parse_from_rfc3339(&text).map_err(|_| invalid(name))?;
        Ok(Some(time.to_utc()))
    }
}

pub(super) fn check_length(window: &Range<Time>, longest: Option<TimeDelta>) -> Result<(), Reply> {
    if longest.is_some_and(|longest| window.end - window.start > longest) {
        return Err(error(400, "The time range is too long."));
    }
    Ok(())
}

pub(super) fn timestamp(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

pub(super) fn error(status: u16, message: &str) -> Reply {
    let body = json!({
        "message": message,
        "errors": [{ "description": message }],
        "trackingId": format!("ROUTERGW_{:032x}", fastrand::u128(..)),
    });
    Reply::json(status, &body)
}

pub(super) fn invalid(name: &str) -> Reply {
    error(400, &format!("The parameter '{name}' is missing or invalid."))
}

/// The one answer to a missing scope, role or licence.
pub(super) fn forbidden() -> Reply {
    error(403, "The access token is missing required scopes, or the user lacks a role or licence.")
}

pub(super) fn not_found() -> Reply {
    error(404, "The requested resource could not be found.")
}
