//! Carries out one run, and records and logs how it went.

use std::time::Instant;

use anyhow::Result;
use rusqlite::Connection;
use tracing::{debug, info, warn};

use super::context::Context;
use super::cursor::{self, Ending};
use super::listings::Pulled;
use super::run::{Occasion, Run};
use super::work::{Depth, Step, Work};
use super::{links, streams};
use crate::model::{DAY, Outcome, Stream, Subject};
use crate::provider::{self, ErrorKind};
use crate::store::progress::{self, RunRecord};
use crate::store::{accounts, failures};

/// How long a stream that a plan or a scope rules out stays off.
const OFF_FOR: i64 = DAY;

#[derive(Default)]
pub struct Report {
    pub rows_changed: u64,
    pub failure: Option<String>,
}

/// `None` if there turned out to be nothing to do.
pub async fn run(
    context: &Context,
    subject: Subject,
    step: Step,
    occasion: Occasion,
) -> Option<Report> {
    let report = attempt(context, subject, step, occasion).await;
    report.unwrap_or_else(|error| {
        Some(Report { rows_changed: 0, failure: Some(format!("{error:#}")) })
    })
}

async fn attempt(
    context: &Context,
    subject: Subject,
    step: Step,
    occasion: Occasion,
) -> Result<Option<Report>> {
    let clock = Instant::now();
    let Some(_lock) = context.lock(&step.work.lock_name(subject)).await? else {
        context.skipped.notify_one();
        return Ok(None);
    };
    let stream = match step.work {
        Work::Pull(stream, _) => stream,
        Work::RenewLinks => Stream::Recordings,
    };
    let before = move |db: &_| progress::get(db, subject, stream);
    let Some(run) = Run::begin(context, subject, occasion, step.priority, before).await? else {
        return Ok(None);
    };
    let ending = match step.work {
        Work::Pull(_, depth) => {
            let pulled = Box::pin(streams::pull(&run, stream, depth)).await;
            record(&run, stream, depth, pulled).await.map(Some)
        }
        Work::RenewLinks => links::renew(&run).await.map(|()| None),
    };
    let ending = ending.unwrap_or_else(|error| Some((Outcome::Failed, Some(format!("{error:#}")))));

    let labels = [("provider", run.provider.facts().name), ("stream", stream.as_str())];
    let rows_changed = run.rows_changed();
    context.rows_changed.get_or_create(&labels).inc_by(rows_changed);
    let Some((outcome, error)) = ending else {
        return Ok(Some(Report { rows_changed, failure: None }));
    };
    context.runs.get_or_create(&[labels[0], labels[1], ("outcome", outcome.as_str())]).inc();
    log(&run, stream, outcome, error.as_deref(), clock);
    let who = run
        .user
        .as_ref()
        .map_or_else(|| format!("the {} account", run.provider.facts().label), |user| user.label());
    let failure = error
        .filter(|_| outcome != Outcome::Off)
        .map(|error| format!("{who}: {}: {error}", stream.as_str()));
    Ok(Some(Report { rows_changed, failure }))
}

async fn record(
    run: &Run<'_>,
    stream: Stream,
    depth: Depth,
    pulled: Result<Pulled>,
) -> Result<(Outcome, Option<String>)> {
    let (subject, started_at, rows_changed) = (run.subject, run.started_at, run.rows_changed());
    let mut ending = Ending {
        depth,
        started_at,
        wakes: run.before.wakes,
        outcome: Outcome::Ok,
        error: None,
        retry_at: None,
        coverage: None,
    };
    let mut members = Vec::new();
    match pulled {
        Ok(pulled) => {
            (ending.coverage, ending.retry_at, members) =
                (pulled.coverage, pulled.rest_until, pulled.members)
        }
        Err(error) => {
            let cause = error.downcast_ref::<provider::Error>();
            let is_deactivated =
                run.user.as_ref().is_some_and(|user| user.deactivated_at.is_some());
            (ending.outcome, ending.retry_at) = match cause {
                Some(cause)
                    if cause.is(ErrorKind::NotCovered)
                        || (is_deactivated && cause.is(ErrorKind::Rejected)) =>
                {
                    (Outcome::Off, Some(started_at + OFF_FOR))
                }
                cause => (Outcome::Failed, cause.and_then(provider::Error::retry_at)),
            };
            ending.error = Some(format!("{error:#}"));
        }
    }
    let write = move |db: &Connection, now| {
        if ending.outcome == Outcome::Ok {
            ending.error = failures::summary(db, subject, stream)?;
            ending.outcome = if ending.error.is_some() { Outcome::Partial } else { Outcome::Ok };
        }
        let stored = progress::get(db, subject, stream)?;
        let changes_the_plan = stored.wakes != ending.wakes
            || (matches!(subject, Subject::Account(_))
                && (depth == Depth::Complete || stored.outcome != Some(ending.outcome)));
        let next = cursor::advance(stored, &ending, now);
        progress::set(db, subject, stream, &next)?;
        let (outcome, error) = (ending.outcome, ending.error.as_deref());
        match subject {
            Subject::User(id) => progress::record_run(
                db,
                id,
                stream,
                &RunRecord { started_at, outcome, rows_changed, error },
                now,
            )?,
            Subject::Account(provider) if outcome == Outcome::Failed => {
                accounts::share_failure(db, provider, stream, error)?
            }
            Subject::Account(_) if ending.coverage.is_some() => {
                accounts::share_cursor(db, &members, stream, &next)?
            }
            Subject::Account(_) => {}
        }
        Ok((0, (ending.outcome, ending.error, changes_the_plan)))
    };
    let (outcome, error, changes_the_plan) = run.write(write).await?;
    if changes_the_plan {
        run.context.replan.notify_one();
    }
    Ok((outcome, error))
}

fn log(run: &Run<'_>, stream: Stream, outcome: Outcome, error: Option<&str>, clock: Instant) {
    let (provider, stream, rows_changed) =
        (run.provider.facts().name, stream.as_str(), run.rows_changed());
    let user =
        run.user.as_ref().map_or_else(|| format!("{provider}:account"), |user| user.handle());
    let (subject, duration_ms) = (format!("{user} {stream}"), clock.elapsed().as_millis() as u64);
    let throttle = &run.context.throttle;
    match outcome {
        Outcome::Ok if rows_changed == 0 => {
            debug!(event = "stream_synced", provider, user, stream, rows_changed, duration_ms)
        }
        Outcome::Ok => {
            info!(event = "stream_synced", provider, user, stream, rows_changed, duration_ms)
        }
        Outcome::Off => warn!(event = "stream_off", provider, user, stream, error),
        Outcome::Partial | Outcome::Failed => {
            if let Some(failures) = throttle.failed(&subject) {
                let outcome = outcome.as_str();
                warn!(
                    event = "stream_failed",
                    provider, user, stream, outcome, failures, rows_changed, duration_ms, error
                );
            }
            return;
        }
    }
    if let Some(failures) = throttle.recovered(&subject) {
        info!(event = "stream_recovered", provider, user, stream, failures);
    }
}
