//! Reads the stored progress, and makes jobs of what [`Rules`] finds due.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use rusqlite::Connection;

use super::due::{Route, Rules};
use super::inbox::InboxState;
use super::syncer::{Summary, Syncer};
use super::work::{Job, Mode, Step, Work};
use crate::model::{ConnectedBy, Stream, Subject, Timestamp, User, UserState};
use crate::provider::Priority;
use crate::services::Services;
use crate::store::{links, progress, users};

/// What the schedule has made due, or with `is_first_plan` also whatever was left undone.
pub async fn plan_due(
    services: &Arc<Services>,
    now: Timestamp,
    is_first_plan: bool,
) -> Result<Vec<Job>> {
    let shared = services.clone();
    let plan = move |db: &_| {
        let config = shared.config();
        let mut rules = Rules::new(&config, Mode::Scheduled, now);
        rules.is_first_plan = is_first_plan;
        let mut jobs = of_accounts(db, &shared, &rules)?;
        jobs.extend(of_users(db, &shared, &rules, |user| user.state == UserState::Active)?);
        Ok(jobs)
    };
    services.store.read(plan).await
}

/// The users with links to renew. Links keep their own time, since they may last less than
/// the gap between two passes.
pub async fn plan_links(services: &Arc<Services>, now: Timestamp) -> Result<Vec<Job>> {
    let shared = services.clone();
    let plan = move |db: &_| {
        let mut jobs = Vec::new();
        for id in links::users_with_due_links(db, now)? {
            let step = Step { work: Work::RenewLinks, priority: Priority::Links };
            jobs.extend(users::get(db, id)?.and_then(|user| job(&shared, &user, vec![vec![step]])));
        }
        Ok(jobs)
    };
    services.store.read(plan).await
}

/// One pass over everyone who is not paused or removed, or over `only` that user. An account
/// goes before its members, since what is left for them to do depends on how it fares.
pub async fn sync_now(
    syncer: &Arc<Syncer>,
    mode: Mode,
    only: Option<&User>,
    done: impl Fn(),
) -> Result<Summary> {
    let (services, mut pass) = (&syncer.context.services, syncer.pass(mode));
    let only_id = only.map(|user| user.id);
    let users_with = |connection: ConnectedBy| {
        move |db: &Connection, services: &Services, rules: &Rules| {
            of_users(db, services, rules, |user| {
                matches!(user.state, UserState::Active | UserState::NeedsConsent)
                    && user.connection == connection
                    && only_id.is_none_or(|id| id == user.id)
            })
        }
    };
    let mut accounts = plan(services, mode, of_accounts).await?;
    accounts.retain(|job| {
        only.is_none_or(|user| {
            user.connection == ConnectedBy::Account && user.provider == job.provider
        })
    });
    // Discovery goes first, since it decides who is a member.
    pass.run(accounts.iter_mut().filter_map(split_off_discovery).collect(), &done).await;
    accounts.extend(plan(services, mode, users_with(ConnectedBy::User)).await?);
    pass.run(accounts, &done).await;
    pass.run(plan(services, mode, users_with(ConnectedBy::Account)).await?, &done).await;
    Ok(pass.finish())
}

async fn plan(
    services: &Arc<Services>,
    mode: Mode,
    make: impl FnOnce(&Connection, &Services, &Rules) -> rusqlite::Result<Vec<Job>> + Send + 'static,
) -> Result<Vec<Job>> {
    let shared = services.clone();
    let read =
        move |db: &_| make(db, &shared, &Rules::new(&shared.config(), mode, Timestamp::now()));
    services.store.read(read).await
}

fn split_off_discovery(job: &mut Job) -> Option<Job> {
    let is_discovery = matches!(job.stages.first()?.first()?.work, Work::Pull(Stream::Profile, _));
    let stages = vec![is_discovery.then(|| job.stages.remove(0))?];
    Some(Job { subject: job.subject, provider: job.provider, limit: job.limit.clone(), stages })
}

fn of_accounts(db: &Connection, services: &Services, rules: &Rules) -> rusqlite::Result<Vec<Job>> {
    let mut jobs = Vec::new();
    for provider in services.providers.iter() {
        let (Some(account), facts) = (provider.account(), provider.facts()) else { continue };
        let subject = Subject::Account(facts.name);
        let job =
            |stages| Job { subject, provider: facts.name, limit: account.account_id(), stages };
        jobs.extend(
            rules
                .jobs(facts, &progress::streams(db, subject)?, Route::Account)
                .into_iter()
                .map(job),
        );
    }
    Ok(jobs)
}

fn of_users(
    db: &Connection,
    services: &Services,
    rules: &Rules,
    wanted: impl Fn(&User) -> bool,
) -> rusqlite::Result<Vec<Job>> {
    let mut accounts = HashMap::new();
    for provider in services.providers.iter().filter(|provider| provider.account().is_some()) {
        let name = provider.facts().name;
        let last_event = provider
            .webhooks()
            .and_then(|_| InboxState::last_event_at(&rules.config.storage, name));
        accounts.insert(
            name,
            (progress::streams(db, Subject::Account(name))?, rules.events_are_arriving(last_event)),
        );
    }
    let mut jobs = Vec::new();
    users::for_each(db, |user| {
        let Some(provider) = services.providers.get(&user.provider).ok().filter(|_| wanted(&user))
        else {
            return Ok(());
        };
        let route = match (user.connection, accounts.get(user.provider.as_str())) {
            (ConnectedBy::User, _) => Route::OwnGrant,
            (ConnectedBy::Account, Some((account, has_events))) => Route::Member {
                account,
                is_deactivated: user.deactivated_at.is_some(),
                has_events: *has_events,
            },
            (ConnectedBy::Account, None) => return Ok(()),
        };
        let due =
            rules.jobs(provider.facts(), &progress::streams(db, Subject::User(user.id))?, route);
        jobs.extend(due.into_iter().filter_map(|stages| job(services, &user, stages)));
        Ok(())
    })?;
    Ok(jobs)
}

/// `None` if the settings give no way to reach the user.
fn job(services: &Services, user: &User, stages: Vec<Vec<Step>>) -> Option<Job> {
    let facts =
        services.providers.get(&user.provider).ok().filter(|_| services.can_reach(user))?.facts();
    Some(Job {
        subject: Subject::User(user.id),
        provider: facts.name,
        limit: facts.limit_scope.of(user).into(),
        stages,
    })
}
