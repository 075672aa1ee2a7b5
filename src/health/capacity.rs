//! Compares the requests that the schedule needs with the rate limit.

use anyhow::Result;
use rusqlite::Connection;

use super::finding::Verdict;
use crate::config::Config;
use crate::model::{DAY, Timestamp};
use crate::provider::{Account, Cost, Day, LimitScope, Provider};
use crate::store::status;

/// A token that lasts an hour is replaced this often, in seconds.
const ROTATION_INTERVAL: f64 = 3000.0;

/// For the users who have their own grant: their busiest rate limit's quiet passes.
pub fn of_users(config: &Config, provider: &dyn Provider, db: &Connection) -> Result<Verdict> {
    let facts = provider.facts();
    let intervals = config.schedule.streams().map(|(_, cron)| cron.mean_interval(Timestamp::now()));
    let rate = |load: &status::Load| {
        let requests = |cost: &Cost| {
            i64::from(cost.per_user) * load.users + i64::from(cost.per_meeting) * load.meetings
        };
        let streams = facts.quiet_requests.iter().zip(intervals);
        let upkeep = load.users as f64 / ROTATION_INTERVAL + load.renewals;
        streams.map(|(cost, interval)| requests(cost) as f64 / interval).sum::<f64>() + upkeep
    };
    let shared_by = match facts.limit_scope {
        LimitScope::Everyone => "",
        LimitScope::Account => "account_id",
        LimitScope::User => "id",
    };
    let needed = status::loads(db, facts.name, shared_by)?.iter().map(rate).fold(0.0, f64::max);
    Ok(judge(provider, needed, format!("needs about {needed:.2} requests a second")))
}

/// For a whole account: a day like those of its last four weeks.
pub fn of_account(
    config: &Config,
    provider: &dyn Provider,
    account: &dyn Account,
    db: &Connection,
) -> Result<Verdict> {
    let now = Timestamp::now();
    let [schedule_runs, recording_runs, history_runs] =
        config.schedule.streams().map(|(_, cron)| DAY as f64 / cron.mean_interval(now));
    let load = status::account_load(db, provider.facts().name, now)?;
    let day = Day {
        members: load.members,
        deactivated: load.deactivated,
        webinar_hosts: load.webinar_hosts,
        scheduled: load.scheduled,
        meetings: load.meetings_a_day,
        recordings: load.recordings_a_day,
        schedule_runs,
        recording_runs,
        history_runs,
        lookback_days: config.sync.lookback.as_secs_f64() / DAY as f64,
        has_events: provider.webhooks().is_some(),
    };
    let classes = account.requests_in(&day);
    let total: f64 = classes.iter().map(|(_, requests)| requests).sum();
    let parts: Vec<_> =
        classes.iter().map(|(class, requests)| format!("{requests:.0} {class}")).collect();
    let needed = total / DAY as f64;
    let text = format!(
        "needs about {total:.0} requests a day ({}), or {needed:.2} a second",
        parts.join(", ")
    );
    Ok(judge(provider, needed, text))
}

fn judge(provider: &dyn Provider, needed: f64, text: String) -> Verdict {
    let (name, limit) = (provider.facts().name, provider.policy().requests_per_second);
    let text = format!("{text}, and the rate limit is {limit}");
    if needed > limit {
        return Verdict::Warning(format!(
            "{text}; run the schedules less often, or raise {name}.requests_per_second"
        ));
    }
    Verdict::Fine(text)
}
