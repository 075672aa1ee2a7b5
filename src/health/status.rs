//! What `status` shows.

use std::collections::BTreeMap;

use anyhow::Result;
use rusqlite::Connection;
use serde::Serialize;

use super::accounts::{self, AccountStatus, WebhookStatus};
use super::problem::Problem;
use super::{instance, postgres, problems};
use crate::config::Config;
use crate::model::{Stream, Timestamp, User, UserState};
use crate::postgres::Lag;
use crate::store::status::{self, StreamHealth, UserCount};

#[derive(Serialize)]
pub struct Status<'a> {
    pub daemon: DaemonStatus,
    pub user_counts: Vec<UserCount>,
    pub streams: Vec<StreamHealth>,
    /// Past meetings that the provider no longer serves.
    pub unavailable_items: i64,
    pub next_runs: BTreeMap<&'static str, Timestamp>,
    /// False for a reader, whose `problems` lack those that only `tokens.db` shows.
    pub grants_checked: bool,
    pub accounts: Vec<AccountStatus>,
    pub webhooks: Vec<WebhookStatus>,
    /// `None` if no mirror is set up.
    pub postgres: Option<Lag>,
    pub problems: Vec<Problem>,
    pub users: Vec<UserStatus<'a>>,
}

#[derive(Serialize)]
pub struct DaemonStatus {
    pub running: bool,
    pub pid: Option<u32>,
}

#[derive(Serialize)]
pub struct UserStatus<'a> {
    pub id: i64,
    pub user: String,
    pub email: &'a Option<String>,
    pub state: UserState,
    pub last_success_at: BTreeMap<Stream, Option<Timestamp>>,
}

impl<'a> UserStatus<'a> {
    fn new(user: &'a User) -> Self {
        Self {
            id: user.id,
            user: user.handle(),
            email: &user.email,
            state: user.state,
            last_success_at: BTreeMap::new(),
        }
    }
}

/// `everyone` says that `users` is the whole table, and `listed` that each is to be shown.
pub fn gather<'a>(
    config: &Config,
    db: &Connection,
    users: &'a [User],
    everyone: bool,
    listed: bool,
) -> Result<Status<'a>> {
    let daemon = instance::running(&config.storage);
    let mut statuses: Vec<_> = users.iter().filter(|_| listed).map(UserStatus::new).collect();
    let streams = status::streams_visiting(db, |id, stream, time| {
        if let Ok(index) = statuses.binary_search_by_key(&id, |status| status.id) {
            statuses[index].last_success_at.insert(stream, time);
        }
    })?;
    Ok(Status {
        daemon: DaemonStatus {
            running: daemon.is_some(),
            pid: daemon.and_then(|daemon| daemon.pid),
        },
        user_counts: status::user_counts(db)?,
        streams,
        unavailable_items: status::failed_items(db)?
            .iter()
            .filter(|item| item.2)
            .map(|item| item.3)
            .sum(),
        next_runs: config.schedule.next_runs(Timestamp::now()).collect(),
        grants_checked: problems::may_see_grants(config),
        problems: problems::find(config, db, users, everyone)?,
        accounts: accounts::statuses(config, db)?,
        webhooks: accounts::webhooks(config),
        postgres: postgres::lag(config, db)?,
        users: statuses,
    })
}
