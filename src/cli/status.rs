//! `status`.

use anyhow::Result;

use super::Exit;
use super::context::Context;
use super::output::{self, line, relative};
use crate::health::Problem;
use crate::health::status::{self, DaemonStatus, Status, UserStatus};
use crate::model::{Outcome, Stream};
use crate::store::status::StreamHealth;
use crate::store::{self, users};
use crate::support::text::plural;
use crate::users::only_one;

/// More users or problems of one kind than this are summed up, unless `--all` is given.
const MOST_USERS: usize = 20;
const MOST_PROBLEMS: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// Only this user's streams and problems
    #[arg(long)]
    user: Option<String>,
    /// List every user and problem, however many
    #[arg(long)]
    all: bool,
}

pub fn run(args: &Args, context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let mut db = store::open_or_empty(&config.storage)?;
    let db = db.transaction()?;
    let users = match &args.user {
        Some(name) => vec![only_one(name, users::matching(&db, name)?)?],
        None => users::all(&db)?,
    };
    let listed = context.json || args.all || users.len() <= MOST_USERS;
    let status = status::gather(&config, &db, &users, args.user.is_none(), listed)?;
    if context.json {
        return output::json(&status);
    }
    print_overview(&status)?;
    print_users(&status.users)?;
    print_problems(&status.problems, args.all)?;
    match (status.grants_checked, status.problems.is_empty()) {
        (false, _) => {
            output::document("\nThe grants were not checked; run this with sudo for that.")
        }
        (true, true) => output::document("\nNo problems."),
        (true, false) => Ok(Exit::Done),
    }
}

fn print_overview(status: &Status) -> Result<Exit> {
    match status.daemon {
        DaemonStatus { running: false, .. } => {
            line("Daemon: not running, so tokens are not being rotated")?
        }
        DaemonStatus { pid, .. } => {
            line(format_args!("Daemon: running, process {}", pid.unwrap_or_default()))?
        }
    };
    let counts = status
        .user_counts
        .iter()
        .map(|count| format!("{} {} ({})", count.users, count.state.as_str(), count.provider));
    line(format_args!(
        "Users:  {}",
        counts.reduce(|all, count| format!("{all}, {count}")).unwrap_or("none yet".into())
    ))?;
    let next =
        status.next_runs.iter().map(|(name, time)| format!("{name} {}", relative(Some(*time))));
    line(format_args!("Next:   {}", next.collect::<Vec<_>>().join(", ")))?;
    for account in &status.accounts {
        let streams = account.streams.iter().map(|(stream, state)| {
            let name = if *stream == Stream::Profile { "users" } else { stream.as_str() };
            match state.last_outcome {
                Some(Outcome::Off) => format!("{name} user by user"),
                _ => format!("{name} {}", relative(state.last_success_at)),
            }
        });
        let streams = streams.collect::<Vec<_>>().join(", ");
        line(format_args!("Account: {} {}: {streams}", account.provider, account.account_id))?;
    }
    for webhook in status.webhooks.iter().filter(|_| status.grants_checked) {
        let (last, waiting) = (relative(webhook.inbox.last_event_at), webhook.inbox.waiting);
        line(format_args!(
            "Events: {}: last event {last}, {waiting} in the inbox",
            webhook.provider
        ))?;
    }
    if let Some(mirror) = &status.postgres {
        let lag = match mirror.lag_seconds {
            0 => "up to date".into(),
            seconds => format!("{seconds} s behind"),
        };
        let published = relative(mirror.published_at);
        line(format_args!("Mirror: PostgreSQL is {lag}; last published {published}"))?;
    }
    if status.unavailable_items > 0 {
        line(format_args!(
            "Note:   {} no longer served by the provider; see sync_failures",
            plural(status.unavailable_items, "past meeting is", "past meetings are")
        ))?;
    }
    if status.streams.is_empty() {
        return Ok(Exit::Done);
    }
    line("")?;
    let row = |health: &StreamHealth| {
        let wanted = health.users - health.off;
        vec![
            health.provider.clone(),
            health.stream.into(),
            format!("{}/{wanted}", wanted - health.backfilling),
            relative(health.newest_success_at),
            relative(health.oldest_success_at),
            health.failing.to_string(),
            health.off.to_string(),
        ]
    };
    output::table(
        &["PROVIDER", "STREAM", "BACKFILLED", "NEWEST", "OLDEST", "FAILING", "OFF"],
        status.streams.iter().map(row),
    )
}

fn print_users(users: &[UserStatus]) -> Result<Exit> {
    if users.is_empty() {
        return Ok(Exit::Done);
    }
    line("")?;
    let row = |user: &UserStatus| {
        let age = |stream| relative(user.last_success_at.get(&stream).copied().flatten());
        let who =
            [user.email.clone().unwrap_or_else(|| user.user.clone()), user.state.as_str().into()];
        who.into_iter()
            .chain([Stream::Scheduled, Stream::History, Stream::Recordings].map(age))
            .collect()
    };
    output::table(&["USER", "STATE", "SCHEDULED", "HISTORY", "RECORDINGS"], users.iter().map(row))
}

/// Grouped by what to do, so that an outage is one paragraph.
fn print_problems(problems: &[Problem], all: bool) -> Result<()> {
    let mut groups: Vec<Vec<&Problem>> = Vec::new();
    for problem in problems {
        match groups.iter_mut().find(|group| group[0].fix == problem.fix) {
            Some(group) => group.push(problem),
            None => groups.push(vec![problem]),
        }
    }
    for group in &groups {
        line("")?;
        line(format_args!("{} ({}): {}", group[0].kind, group.len(), group[0].fix))?;
        let shown = if all { group.len() } else { MOST_PROBLEMS.min(group.len()) };
        for problem in &group[..shown] {
            let parts = [
                problem.email.as_deref().or(problem.user.as_deref()),
                problem.stream.map(Stream::as_str),
                problem.error.as_deref(),
            ];
            line(format_args!("  {}", parts.into_iter().flatten().collect::<Vec<_>>().join(": ")))?;
        }
        if shown < group.len() {
            line(format_args!("  and {} more; --all lists them", group.len() - shown))?;
        }
    }
    Ok(())
}
