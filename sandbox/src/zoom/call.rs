//! An authorised API call.

use chrono::NaiveDate;

use super::errors::invalid;
use super::forms::{date, path_id};
use crate::reply::Reply;
use crate::time::Time;
use crate::{Request, User, World};

/// A call about the whole account, or the part of any call that is not about one user.
#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    pub world: &'a World,
    pub request: &'a Request,
    /// The user whose own token it carries; `None` for the Server-to-Server app.
    pub caller: Option<usize>,
}

/// A call about one user, or something that they host.
pub(super) struct Call<'a> {
    pub query: Query<'a>,
    pub user: &'a User,
    pub user_index: usize,
    /// The meeting id or UUID in the path, still encoded.
    pub id: &'a str,
}

impl Query<'_> {
    pub fn param(&self, name: &str) -> Option<String> {
        self.request.param(name)
    }

    pub fn date(&self, name: &str) -> Result<Option<NaiveDate>, Reply> {
        self.param(name).map(|text| date(&text).ok_or_else(|| invalid(name))).transpose()
    }

    /// A parameter that must be one of `values`, and is the first if absent.
    pub fn choice(&self, name: &str, values: &[&'static str]) -> Result<&'static str, Reply> {
        let sent = self.param(name);
        let fits = |value: &&str| sent.as_ref().is_none_or(|sent| sent == value);
        values.iter().copied().find(fits).ok_or_else(|| invalid(name))
    }
}

impl<'a> Call<'a> {
    pub fn new(query: Query<'a>, user_index: usize, id: &'a str) -> Self {
        Self { query, user: &query.world.users[user_index], user_index, id }
    }

    /// The item with the UUID in the path, or the latest with that meeting number.
    pub fn instance<T>(
        &self,
        items: &'a [T],
        describe: fn(&T) -> (&str, &str, Time),
    ) -> Option<&'a T> {
        if self.id.parse::<u64>().is_ok() {
            let held = items.iter().filter(|item| describe(item).1 == self.id);
            return held.max_by_key(|item| describe(item).2);
        }
        let uuid = path_id(self.id)?;
        items.iter().find(|item| describe(item).0 == uuid)
    }

    pub fn meeting_type(&self, number: &str) -> u8 {
        self.query.world.company.meeting_type(self.user, number)
    }

    pub fn is_webinar(&self, number: &str) -> bool {
        self.query.world.company.webinars.contains(number)
    }
}
