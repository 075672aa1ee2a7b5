//! How the PostgreSQL mirror is doing.

use anyhow::Result;
use rusqlite::Connection;

use super::finding::{Finding, Verdict};
use super::problem::Problem;
use crate::config::Config;
use crate::model::{MINUTE, Timestamp};
use crate::postgres::{self, Lag, Mirror, Target};

/// A daemon's mirror that lags more than this, with no error, is stuck or overloaded.
const TOLERATED_LAG: i64 = 5 * MINUTE;

/// `None` if no mirror is set up.
pub fn lag(config: &Config, db: &Connection) -> Result<Option<Lag>> {
    let lag = || postgres::lag(&config.storage, db, Timestamp::now());
    config.postgres.url.is_set().then(lag).transpose()
}

/// Lag alone is no problem before the first load has ended, or with no daemon to follow the file.
pub fn problem(lag: Lag, has_daemon: bool) -> Option<Problem> {
    if let Some(error) = lag.error {
        let fix = "syncing goes on, and the mirror catches up once this is mended; \
                   `meetsync check` tests it";
        return Some(Problem::general("postgres_failing", fix, error));
    }
    let is_late = has_daemon && lag.published_at.is_some() && lag.lag_seconds > TOLERATED_LAG;
    is_late.then(|| {
        let fix = "look for load or long-held locks on the PostgreSQL server";
        let error = format!("the mirror is {} s behind", lag.lag_seconds);
        Problem::general("postgres_behind", fix, error)
    })
}

/// Asks the server itself.
pub async fn finding(config: &Config) -> Option<Finding> {
    let target = Target::of(config).transpose()?;
    let verdict = async {
        let target = target?;
        let place = format!("the schema {} of PostgreSQL at {}", target.schema, target.address());
        Ok(Verdict::Fine(match Mirror::check(target, &config.storage).await? {
            None => format!("{place} can be written, and is due a full load"),
            Some(0) => format!("{place} is up to date"),
            Some(seconds) => format!("{place} is {seconds} s behind"),
        }))
    };
    Some(Finding::new("postgres", verdict.await))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_a_problem_and_lag_only_where_it_should_shrink() {
        let earlier = Timestamp::from_unix(1);
        for (error, lag_seconds, published_at, has_daemon, expected) in [
            (Some("refused"), 0, None, false, Some("postgres_failing")),
            (None, 900, earlier, true, Some("postgres_behind")),
            (None, 9, earlier, true, None),
            (None, 900, None, true, None),
            (None, 900, earlier, false, None),
        ] {
            let lag = Lag { lag_seconds, published_at, error: error.map(Into::into) };
            assert_eq!(problem(lag, has_daemon).map(|problem| problem.kind), expected);
        }
    }
}
