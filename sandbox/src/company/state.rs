//! What the account knows beyond its users' own data.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use super::app::Tokens;
use super::directory::Directory;
use super::limits::{Class, Counts, Meter};
use super::options::CompanyOptions;
use crate::User;
use crate::limits::Exceeded;

/// The Zoom account and its Server-to-Server app. It is blank until `World::add_company`.
#[derive(Default)]
pub struct Company {
    pub id: String,
    pub client_id: String,
    pub client_secret: String,
    /// The Server-to-Server app's secret token.
    pub webhook_secret: String,
    /// The user-managed app's secret token.
    pub user_app_webhook_secret: String,
    pub options: CompanyOptions,
    pub counts: Counts,
    /// By index in `World::users`.
    pub members: HashMap<usize, Member>,
    /// The meeting numbers that are webinars.
    pub webinars: HashSet<String>,
    /// The meeting numbers that were never scheduled.
    pub instant_meetings: HashSet<String>,
    pub(super) directory: Directory,
    tokens: Tokens,
    meter: Meter,
}

/// A user's place in the account. A Basic user is one with `User::free_plan`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Member {
    pub status: Status,
    pub department: Option<String>,
    pub has_webinar_add_on: bool,
    pub barred_from_hosting: bool,
}

/// Whether someone may use the account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    #[default]
    Active,
    Deactivated,
    /// Invited, and listed without an id.
    Pending,
    /// In no list of users, though their meetings may be in the reports.
    Deleted,
}

impl Company {
    /// The place of a user in the account, to change. One who had none joins it as active.
    pub fn member(&mut self, user: usize) -> &mut Member {
        self.members.entry(user).or_default()
    }

    /// Ends every token of the app now, whatever expiry it came with.
    pub fn end_tokens(&mut self) {
        self.tokens.end_all();
    }

    /// Whether the user is active or deactivated, which is when the app can read their data.
    pub fn has(&self, user: usize) -> bool {
        let status = self.members.get(&user).map(|member| member.status);
        matches!(status, Some(Status::Active | Status::Deactivated))
    }

    pub(crate) fn department(&self, user: usize) -> Option<&str> {
        self.members.get(&user)?.department.as_deref()
    }

    /// Zoom's type: 1 instant, 2 scheduled, 4 personal room, 8 series; 5 and 9 for webinars.
    pub(crate) fn meeting_type(&self, host: &User, number: &str) -> u8 {
        let is_series =
            host.meetings.iter().any(|it| it.number == number && it.recurrence.is_some());
        match (self.webinars.contains(number), is_series) {
            (true, true) => 9,
            (true, false) => 5,
            _ if number == host.room_number => 4,
            _ if self.instant_meetings.contains(number) => 1,
            (false, true) => 8,
            (false, false) => 2,
        }
    }

    pub(crate) fn issue_token(&mut self, lifetime: Duration) -> String {
        if self.options.new_token_kills_old {
            self.tokens.end_all();
        }
        self.counts.tokens += 1;
        self.tokens.issue(lifetime)
    }

    pub(crate) fn accepts(&self, token: &str) -> bool {
        self.options.app_is_active && self.tokens.works(token)
    }

    pub(crate) fn grants(&self, scope: &str) -> bool {
        !self.options.withheld_scopes.iter().any(|withheld| withheld == scope)
    }

    pub(crate) fn charge(&mut self, class: Class, arrived: Instant) -> Result<(), Exceeded> {
        self.counts.add(class);
        self.meter.charge(class, arrived, &self.options)
    }

    /// The member with this id or address, or the host of this meeting number or UUID.
    pub(crate) fn owner(&mut self, users: &[User], key: &str) -> Option<usize> {
        self.directory.owner(users, key).filter(|user| self.members.contains_key(user))
    }
}
