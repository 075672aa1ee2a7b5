//! What each stream lists, and how its items are fetched.

use anyhow::{Result, bail};
use async_trait::async_trait;
use rusqlite::Connection;

use super::cursor::{Coverage, wanted_from};
use super::decide::Habits;
use super::due::{Rules, account_serves};
use super::items::{Item, Items};
use super::links;
use super::listings::{self, Dated, Pulled};
use super::run::Run;
use super::work::{Depth, Mode, Work};
use crate::model::{
    PastMeeting, Profile, Recording, ScheduledMeeting, Status, Stream, Subject, Timestamp, User,
};
use crate::provider::{
    self, Ask, Entry, Error, ErrorKind, Fetched, Hints, Listed, Pages, Query, Reach, ScheduleQuery,
};
use crate::store::lookups::{self, Stored};
use crate::store::{Store, failures, progress, users};

pub async fn pull(run: &Run<'_>, stream: Stream, depth: Depth) -> Result<Pulled> {
    match stream {
        Stream::Profile => pull_profile(run).await,
        Stream::Scheduled => pull_scheduled(run).await,
        Stream::History => pull_history(run, depth).await,
        Stream::Recordings => pull_recordings(run, depth).await,
        Stream::Archive => bail!("the archive is not synced"),
    }
}

fn everything(run: &Run<'_>) -> Pulled {
    Coverage::Complete { from: None, floor: None, began: run.started_at }.into()
}

async fn pull_profile(run: &Run<'_>) -> Result<Pulled> {
    let Some(user) = &run.user else {
        let directory = run.context.directory(&*run.provider, &run.session, true).await?;
        run.count_changes(directory.rows_changed);
        return Ok(Pulled {
            members: directory.active.keys().copied().collect(),
            ..everything(run)
        });
    };
    let profile =
        Profile { source_id: user.source_id.clone(), ..run.provider.profile(&run.session).await? };
    let (provider, gap) = (run.provider.facts().name, profile.gap.clone());
    run.write(move |db, now| Ok((users::save_profile(db, provider, &profile, now)?.into(), ())))
        .await?;
    gap.map_or(Ok(everything(run)), |gap| bail!(gap))
}

async fn pull_scheduled(run: &Run<'_>) -> Result<Pulled> {
    let (user, before, config) = (run.user()?, &run.before, run.context.services.config());
    let (id, now) = (user.id, run.started_at);
    let (is_full, is_stale) = {
        let rules = Rules::new(&config, run.mode, now);
        (rules.is_full(before), rules.is_older_than_a_day(before.full_at))
    };
    // A member's details are read daily in any case, which is all that a full sync would add.
    let is_thorough = match run.is_by_account() {
        true => is_stale || run.mode == Mode::Full,
        false => is_full || before.full_at.is_none(),
    };
    let look_up = move |db: &_| {
        Ok((lookups::watched(db, id)?, !is_thorough && lookups::has_hosted_webinars(db, id)?))
    };
    let (watched, hosts_webinars) = run.read(look_up).await?;
    let recent = before
        .covered_until
        .map(|until| until.min(now) - config.sync.lookback.as_secs().cast_signed());
    let query = ScheduleQuery {
        webinars: is_thorough || hosts_webinars,
        since: recent.filter(|_| !is_thorough).max(wanted_from(&config, Stream::Scheduled, now)),
        created_at: user.created_at,
    };
    let mut listed = match run.provider.list_scheduled(&run.session, query).await {
        // Nothing says whether a provider still answers for someone who is deactivated.
        Err(error)
            if user.deactivated_at.is_some() && !error.may_pass() && !error.stops_the_run() =>
        {
            return Ok(Pulled {
                coverage: before
                    .covered_until
                    .is_none()
                    .then_some(Coverage::Recent { from: Some(now) }),
                ..everything(run)
            });
        }
        listed => listed?,
    };
    // A changed occurrence must be stored before its series is expanded.
    listed.sort_by_key(|listed| !is_changed_occurrence(listed));
    let habits = Habits {
        now,
        refetches: is_thorough,
        distrusts_references: true,
        recent_since: None,
        heeds_back_off: run.mode == Mode::Scheduled,
        retries_everything: is_full,
    };
    let mut items = Items::new(run, habits).await?;
    items.take(listed.into_iter().map(|listed| (id, listed)).collect(), None).await?;
    items.follow_up(watched).await?;
    items.settle(Vec::new()).await?;
    Ok(if is_thorough { everything(run) } else { Coverage::Recent { from: None }.into() })
}

fn is_changed_occurrence(listed: &Listed<ScheduledMeeting>) -> bool {
    matches!(&listed.entry, Ok(Entry::Whole(meeting)) if meeting.parent_source_id.is_some())
}

async fn pull_history(run: &Run<'_>, depth: Depth) -> Result<Pulled> {
    if run.user.is_some() && run.is_by_account() {
        let account = Subject::Account(run.provider.facts().name);
        let account = run.read(move |db| progress::get(db, account, Stream::History)).await?;
        if account_serves(&account) {
            return pull_older_history(run, account.covered_from).await;
        }
    }
    listings::pull::<PastMeeting>(run, depth).await
}

/// An account's list of recordings does not say which are webinars or uploads, so one that
/// leads to no past meeting is no failure.
async fn pull_older_history(run: &Run<'_>, before: Option<Timestamp>) -> Result<Pulled> {
    let pulled = listings::pull_older::<PastMeeting>(run, before).await;
    let (user, began) = (run.user()?.id, run.started_at);
    let from = run.provider.facts().history_reach.map(|reach| began - reach);
    run.write(move |db, _| Ok((0, failures::clear_failed_guesses(db, user, began, from)?))).await?;
    pulled
}

async fn pull_recordings(run: &Run<'_>, depth: Depth) -> Result<Pulled> {
    let pulled = listings::pull::<Recording>(run, depth).await?;
    // The daemon renews links on their own time.
    if run.user.is_some()
        && run.mode != Mode::Scheduled
        && let Some(_lock) = run.context.lock(&Work::RenewLinks.lock_name(run.subject)).await?
    {
        links::renew(run).await?;
    }
    Ok(pulled)
}

fn no_account() -> Error {
    Error::new(ErrorKind::NoToken, "the account is not configured")
}

#[async_trait]
impl Item for ScheduledMeeting {
    const CAN_BE_DELETED: bool = true;
    const ALL_OR_NONE: bool = true;

    async fn fetch(
        run: &Run<'_>,
        ask: Ask<Self>,
        _: Option<i64>,
    ) -> provider::Result<Fetched<Self>> {
        let mut fetched = run.provider.scheduled_or_part(&run.session, ask).await?;
        if let (Some(_), Some(user)) = (&fetched.gap, &run.user) {
            let (user, id) = (user.id, fetched.item.source_id.clone());
            let stored = run.read(move |db| lookups::invitees(db, user, &id)).await;
            fetched.item.invitees = stored.map_err(Error::local)?;
        }
        Ok(fetched)
    }

    fn source_id(&self) -> &str {
        &self.source_id
    }

    fn at(&self) -> Option<Timestamp> {
        None
    }

    fn is_unfinished(&self) -> bool {
        false
    }

    fn host_id(&mut self) -> &mut Option<String> {
        &mut self.host_id
    }
}

#[async_trait]
impl Item for PastMeeting {
    const CAN_BE_DELETED: bool = false;
    const ALL_OR_NONE: bool = true;

    async fn fetch(
        run: &Run<'_>,
        ask: Ask<Self>,
        _: Option<i64>,
    ) -> provider::Result<Fetched<Self>> {
        run.provider.past_meeting(&run.session, ask).await
    }

    fn source_id(&self) -> &str {
        &self.source_id
    }

    fn at(&self) -> Option<Timestamp> {
        self.started_at
    }

    fn is_unfinished(&self) -> bool {
        self.unfinished
    }

    fn host_id(&mut self) -> &mut Option<String> {
        &mut self.host_id
    }
}

#[async_trait]
impl Dated for PastMeeting {
    async fn list(run: &Run<'_>, query: &Query, pages: Pages<Self>) -> provider::Result<Reach> {
        match run.subject {
            Subject::User(_) => run.provider.list_history(&run.session, query, pages).await,
            Subject::Account(_) => {
                run.provider
                    .account()
                    .ok_or_else(no_account)?
                    .list_all_history(&run.session, query, pages)
                    .await
            }
        }
    }

    async fn hints(
        run: &Run<'_>,
        since: Option<Timestamp>,
        before: Option<Timestamp>,
    ) -> Result<Hints> {
        let user = run.user()?;
        if !run.provider.facts().history_needs_hints {
            return Ok(Hints { created_at: user.created_at, ..Hints::default() });
        }
        history_hints(&run.context.services.store, user, since, before).await
    }

    fn expected(
        db: &Connection,
        subject: Subject,
        _: Option<Timestamp>,
    ) -> rusqlite::Result<Vec<Stored>> {
        lookups::unfinished_meetings(db, subject)
    }
}

#[async_trait]
impl Item for Recording {
    const CAN_BE_DELETED: bool = true;
    const ALL_OR_NONE: bool = false;

    async fn fetch(
        run: &Run<'_>,
        ask: Ask<Self>,
        owner: Option<i64>,
    ) -> provider::Result<Fetched<Self>> {
        let mut recording = run.provider.recording(&run.session, &ask.id).await?;
        let gap = links::fill(run, &mut recording, owner).await?;
        Ok(Fetched { gap, ..recording.into() })
    }

    fn source_id(&self) -> &str {
        &self.source_id
    }

    fn at(&self) -> Option<Timestamp> {
        self.recorded_at
    }

    fn is_unfinished(&self) -> bool {
        self.status == Status::Processing
    }

    /// The transcript is the last file to come.
    fn may_grow(&self) -> bool {
        !self.has_all_files
            && self.files.iter().all(|file| file.kind.as_deref() != Some("transcript"))
    }

    fn host_id(&mut self) -> &mut Option<String> {
        &mut self.host_id
    }
}

#[async_trait]
impl Dated for Recording {
    async fn list(run: &Run<'_>, query: &Query, pages: Pages<Self>) -> provider::Result<Reach> {
        match run.subject {
            Subject::User(_) => run.provider.list_recordings(&run.session, query, pages).await,
            Subject::Account(_) => {
                run.provider
                    .account()
                    .ok_or_else(no_account)?
                    .list_all_recordings(&run.session, query, pages)
                    .await
            }
        }
    }

    async fn hints(run: &Run<'_>, _: Option<Timestamp>, _: Option<Timestamp>) -> Result<Hints> {
        Ok(Hints { created_at: run.user()?.created_at, ..Hints::default() })
    }

    fn expected(
        db: &Connection,
        subject: Subject,
        since: Option<Timestamp>,
    ) -> rusqlite::Result<Vec<Stored>> {
        lookups::present_recordings(db, subject, since)
    }
}

/// What is stored that could lead to the user's past meetings since a time, or ever. With
/// `before`, what can only lead to later ones is left out.
pub async fn history_hints(
    store: &Store,
    user: &User,
    since: Option<Timestamp>,
    before: Option<Timestamp>,
) -> Result<Hints> {
    let (id, room, created_at) = (user.id, user.room_number.clone(), user.created_at);
    let read = move |db: &_| {
        let mut meeting_ids = Vec::new();
        if before.is_none() || created_at < before {
            meeting_ids = lookups::possibly_held(db, id, since, before)?;
            meeting_ids.extend(room.filter(|room| !meeting_ids.contains(room)));
        }
        let recorded = lookups::recorded_meetings(db, id, since)?;
        Ok(Hints { created_at, meeting_ids, recorded, members: Vec::new() })
    };
    store.read(read).await
}
