//! Acts on events: fetches what each names, and stores what the provider says of it now.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tracing::warn;

use super::context::Context;
use super::inbox::{Event, Finding, Inbox};
use super::items::Item;
use super::queue::Ticket;
use super::run::{Occasion, Run};
use super::syncer::Syncer;
use super::work::{Mode, lock_name};
use crate::model::{
    Kind, PastMeeting, Recording, ScheduledMeeting, Stream, Subject, Timestamp, UserState,
};
use crate::provider::{Ask, ErrorKind, Fetched, Hint, Host, Priority, Provider, Topic};
use crate::store::progress::Progress;
use crate::store::{failures, lookups, users};
use crate::users::Owner;

const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Runs until dropped.
pub async fn follow_events(syncer: Arc<Syncer>, inbox: Arc<Inbox>) {
    loop {
        let now = Instant::now();
        let (due, next) = inbox.take_due(now);
        for event in due {
            let Ok(provider) = syncer.context.services.providers.get(&event.provider).cloned()
            else {
                inbox.settle(&event, Finding::Done);
                continue;
            };
            let limit =
                event.hint.host.clone().filter(|_| !event.hint.of_account).unwrap_or_default();
            let ticket =
                Ticket { provider: provider.facts().name, priority: Priority::Event, limit };
            syncer
                .enqueue(ticket, Box::pin(handle(syncer.clone(), inbox.clone(), provider, event)));
        }
        let _ = tokio::time::timeout_at(
            next.unwrap_or(now + LONGEST_SLEEP).into(),
            inbox.stirred.notified(),
        )
        .await;
    }
}

async fn handle(syncer: Arc<Syncer>, inbox: Arc<Inbox>, provider: Arc<dyn Provider>, event: Event) {
    let (context, hint, subject) =
        (&syncer.context, &event.hint, format!("{} events", event.provider));
    let acted = match hint.topic {
        Topic::Meeting => fetch::<ScheduledMeeting>(context, &*provider, hint, Kind::Meeting).await,
        Topic::Webinar => fetch::<ScheduledMeeting>(context, &*provider, hint, Kind::Webinar).await,
        Topic::PastMeeting => fetch::<PastMeeting>(context, &*provider, hint, Kind::Meeting).await,
        Topic::PastWebinar => fetch::<PastMeeting>(context, &*provider, hint, Kind::Webinar).await,
        Topic::Recording => fetch::<Recording>(context, &*provider, hint, Kind::Meeting).await,
        Topic::Members => discover(context, &*provider, hint).await,
        Topic::Removal(at) => remove(context, &*provider, hint, at).await,
    };
    match &acted {
        Ok(_) => drop(context.throttle.recovered(&subject)),
        Err(error) => {
            if let Some(failures) = context.throttle.failed(&subject) {
                warn!(
                    event = "event_failed",
                    provider = event.provider,
                    failures,
                    error = format!("{error:#}")
                );
            }
        }
    }
    inbox.settle(&event, acted.unwrap_or(Finding::Missing));
}

async fn begin(context: &Context, subject: Subject) -> Result<Option<Run<'_>>> {
    let occasion = Occasion { mode: Mode::Scheduled, began_at: 0 };
    Run::begin(context, subject, occasion, Priority::Event, |_| Ok(Progress::default())).await
}

async fn discover(context: &Context, provider: &dyn Provider, hint: &Hint) -> Result<Finding> {
    if !hint.of_account || provider.account().is_none() {
        return Ok(Finding::Done);
    }
    let mut session = context.services.account_session(provider)?;
    session.priority = Priority::Event;
    let directory = context.directory(provider, &session, true).await?;
    Ok(if directory.rows_changed > 0 { Finding::Done } else { Finding::Unchanged })
}

async fn remove(
    context: &Context,
    provider: &dyn Provider,
    hint: &Hint,
    at: Option<i64>,
) -> Result<Finding> {
    let (name, id) = (provider.facts().name, hint.id.clone());
    if let Some(user) =
        context.services.store.read(move |db| users::by_source(db, name, &id)).await?
    {
        crate::users::removed_by_user(&context.services, &user, at).await?;
    }
    Ok(Finding::Done)
}

async fn fetch<T: Item>(
    context: &Context,
    provider: &dyn Provider,
    hint: &Hint,
    kind: Kind,
) -> Result<Finding> {
    let (services, name) = (&context.services, provider.facts().name);
    let (id, host) = (hint.id.clone(), hint.host.clone());
    let look_up = move |db: &_| {
        let named = host.map(|host| users::by_source(db, name, &host)).transpose()?.flatten();
        Ok((
            lookups::owner(db, name, T::STREAM, &id)?,
            named.filter(|user| user.state == UserState::Active),
        ))
    };
    let (holder, named) = services.store.read(look_up).await?;
    // The event only says whose token to try. Whose the item is, the reply says.
    let by_account = hint.of_account && provider.account().is_some();
    let subject = match named.map(|user| user.id).or(holder) {
        Some(user) => Subject::User(user),
        None if by_account => Subject::Account(name),
        None => return Ok(Finding::Done),
    };
    // A run that read the meeting before it changed would otherwise write over the change.
    let lock = (T::STREAM == Stream::Scheduled)
        .then(|| services.try_lock(&lock_name(subject, T::STREAM)))
        .transpose()?;
    let (None | Some(Some(_)), Some(run)) = (&lock, begin(context, subject).await?) else {
        return Ok(Finding::Missing);
    };
    let ask =
        Ask { id: hint.id.clone(), kind, part: None, seen: holder.is_some(), is_recheck: false };
    let finding = match (T::fetch(&run, ask, holder).await, holder) {
        (Ok(fetched), _) => save(&run, fetched, holder).await?,
        // Another user's token would not find it in any case.
        (Err(error), Some(holder))
            if error.is(ErrorKind::NotFound)
                && T::CAN_BE_DELETED
                && (run.is_by_account() || subject == Subject::User(holder)) =>
        {
            let (id, kept_for) = (hint.id.clone(), provider.facts().keeps_past_meetings);
            let forget = move |db: &_, now| {
                T::forgotten(db, holder, &id, kept_for, now)
                    .map(|changed| (changed.into(), changed))
            };
            if run.write(forget).await? { Finding::Done } else { Finding::Unchanged }
        }
        (Err(error), _) if error.is(ErrorKind::NotFound) => Finding::Missing,
        (Err(error), _) if error.may_pass() || error.stops_the_run() => return Err(error.into()),
        // Polling meets the same refusal, and reports it.
        (Err(_), _) => Finding::Unchanged,
    };
    context
        .rows_changed
        .get_or_create(&[("provider", name), ("stream", T::STREAM.as_str())])
        .inc_by(run.rows_changed());
    Ok(finding)
}

async fn save<T: Item>(run: &Run<'_>, fetched: Fetched<T>, holder: Option<i64>) -> Result<Finding> {
    let Fetched { mut item, gap, digest, host } = fetched;
    let host = item.host_id().clone().map(Host::Id).or(host);
    let owner = match (host, &run.user) {
        (Some(host), _) if run.is_by_account() => {
            let directory = run.context.directory(&*run.provider, &run.session, false).await?;
            match directory.owner(&host) {
                Owner::User(id) => {
                    *item.host_id() = directory.active.get(&id).cloned();
                    Some(id)
                }
                Owner::Nobody => None,
                // They may be about to be discovered.
                Owner::Unknown => return Ok(Finding::Missing),
            }
        }
        (Some(Host::Id(id)), Some(user)) if id == user.source_id => Some(user.id),
        (None, Some(user)) if !run.is_by_account() => Some(user.id),
        _ => holder,
    };
    let floor = run.context.services.config().sync.since;
    let Some(owner) = owner.filter(|_| item.at().is_none_or(|at: Timestamp| Some(at) >= floor))
    else {
        return Ok(Finding::Done);
    };
    let is_unfinished = gap.is_some() || item.is_unfinished();
    let write = move |db: &_, now| {
        if users::get(db, owner)?.is_none_or(|user| user.state != UserState::Active) {
            return Ok((0, true));
        }
        let changed = item.save(db, owner, digest.as_deref().filter(|_| gap.is_none()), now)?;
        if gap.is_none() {
            failures::clear(db, owner, T::STREAM, item.source_id())?;
        }
        Ok((changed.into(), changed))
    };
    Ok(match run.write(write).await? {
        _ if is_unfinished => Finding::Unfinished,
        true => Finding::Done,
        false => Finding::Unchanged,
    })
}
