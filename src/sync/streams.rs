//! What each stream lists, and from when.

use anyhow::{Result, bail};
use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::items::{Item, Items};
use super::job::Run;
use super::links;
use super::plan::Mode;
use crate::model::{PastMeeting, Profile, Recording, ScheduledMeeting, Stream, Timestamp};
use crate::provider::{self, Content, Error, Hints, Pages, Query};
use crate::store::progress::Coverage;
use crate::store::{lookups, users};

pub async fn pull(run: &Run<'_>, stream: Stream) -> Result<Coverage> {
    match stream {
        Stream::History => return pull_dated::<PastMeeting>(run).await,
        Stream::Recordings => return pull_dated::<Recording>(run).await,
        Stream::Profile => pull_profile(run).await?,
        Stream::Scheduled => pull_scheduled(run).await?,
        Stream::Archive => bail!("the archive is not synced"),
    }
    Ok(Coverage { from: None, full_at: Some(run.started_at) })
}

async fn pull_profile(run: &Run<'_>) -> Result<()> {
    let profile = Profile {
        source_id: run.user.source_id.clone(),
        ..run.provider.profile(run.session).await?
    };
    let (provider, gap) = (run.provider.facts().name, profile.gap.clone());
    run.write(move |db, _, now| Ok((users::save_profile(db, provider, &profile, now)?.into(), ())))
        .await?;
    gap.map_or(Ok(()), |gap| bail!(gap))
}

async fn pull_scheduled(run: &Run<'_>) -> Result<()> {
    let mut listed = run.provider.list_scheduled(run.session).await?;
    // A changed occurrence must be stored before its series is expanded.
    listed.sort_by_key(|entry| !matches!(&entry.content, Content::Whole(meeting) if meeting.parent_source_id.is_some()));
    let mut items = Items::new::<ScheduledMeeting>(run, true, None).await?;
    items.take(listed, None).await?;
    items.follow_up::<ScheduledMeeting>(run.read(lookups::watched).await?).await?;
    items.settle_doubts::<ScheduledMeeting>().await
}

/// An item that is listed by date, so that after one complete listing only the latest are.
#[async_trait]
trait Dated: Item {
    /// A complete listing shows what was deleted, but only if it is read in one go.
    const CAN_BE_DELETED: bool;

    async fn list(run: &Run<'_>, query: &Query, pages: Pages<Self>) -> provider::Result<()>;

    /// `since` is `None` for a complete listing.
    async fn hints(run: &Run<'_>, since: Option<Timestamp>) -> Result<Hints>;

    /// The stored items to ask for. `all_listed` says that the listing was complete.
    async fn expected(_: &Run<'_>, _: &Items<'_>, _all_listed: bool) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

/// An interrupted complete listing, as stored in `sync_state.resume`.
#[derive(Clone, Serialize, Deserialize)]
struct Resume {
    started_at: i64,
    /// `sync.since` at the time. A position is good only for the same query.
    since: Option<i64>,
    position: Option<String>,
}

enum Walk {
    Since(Timestamp),
    /// With where it stands, if that is to be kept up.
    Complete(Option<Resume>),
}

async fn pull_dated<T: Dated>(run: &Run<'_>) -> Result<Coverage> {
    let (before, now, settings) = (&run.before, run.started_at, &run.engine.config().sync);
    let lookback = settings.lookback.as_secs().cast_signed();
    let reach = run.provider.facts().history_reach.filter(|_| T::STREAM == Stream::History);
    let floor = settings.since.max(reach.map(|reach| now - reach));
    let since = settings.since.map(Timestamp::unix);
    let saved = before.resume.as_deref().and_then(|text| serde_json::from_str::<Resume>(text).ok());
    let saved = saved.filter(|saved| saved.since == since && run.mode != Mode::Full);
    let recent_since = before.covered_until.map(|until| until.min(now) - lookback);
    let full = run.is_full();

    let mut items = Items::new::<T>(run, full, recent_since.or(Some(now))).await?;
    let (mut all_listed, mut full_at) = (false, before.full_at);
    match (saved, recent_since) {
        (Some(saved), _) => {
            // What is new comes first, so that a page that keeps failing does not hide it.
            let began = Timestamp::from_unix(saved.started_at).unwrap_or(now).min(now);
            walk::<T>(run, &mut items, Walk::Since(began - lookback)).await?;
            walk::<T>(run, &mut items, Walk::Complete(Some(saved))).await?;
            full_at = Some(began);
        }
        (None, Some(recent)) if !full && floor >= before.covered_from => {
            walk::<T>(run, &mut items, Walk::Since(recent)).await?
        }
        (None, _) => {
            let resumable = recent_since.is_none() || !T::CAN_BE_DELETED;
            let resume =
                resumable.then_some(Resume { started_at: now.unix(), since, position: None });
            walk::<T>(run, &mut items, Walk::Complete(resume)).await?;
            (all_listed, full_at) = (true, Some(now));
        }
    }
    let expected = T::expected(run, &items, all_listed).await?;
    items.follow_up::<T>(expected).await?;
    if items.has_doubts() && !all_listed {
        walk::<T>(run, &mut items, Walk::Complete(None)).await?;
    }
    items.settle_doubts::<T>().await?;
    if T::STREAM == Stream::Recordings {
        links::renew(run).await?;
    }
    let from = if recent_since.is_some() { floor.min(before.covered_from) } else { floor };
    Ok(Coverage { from, full_at })
}

async fn walk<T: Dated>(run: &Run<'_>, items: &mut Items<'_>, walk: Walk) -> Result<()> {
    let floor = run.engine.config().sync.since;
    let (recent, resume) = match walk {
        Walk::Since(time) => (Some(time), None),
        Walk::Complete(resume) => (None, resume),
    };
    let query = Query {
        since: recent.max(floor),
        position: resume.as_ref().and_then(|resume| resume.position.clone()),
        meeting_number: None,
        width: run.engine.width.clone(),
        hints: T::hints(run, recent).await?,
    };
    let (pages, mut receiver) = Pages::channel();
    let store = async move {
        while let Some(mut page) = receiver.recv().await {
            page.items.retain(|item| item.at.is_none() || item.at >= floor);
            let resume = page
                .position
                .zip(resume.clone())
                .map(|(position, resume)| Resume { position: Some(position), ..resume });
            items.take(page.items, resume.as_ref().map(serde_json::to_string).transpose()?).await?;
        }
        anyhow::Ok(())
    };
    // Pages that arrived before a listing failed are still stored.
    let (listed, stored) = tokio::join!(T::list(run, &query, pages), store);
    stored.and(listed.map_err(Into::into))
}

#[async_trait]
impl Item for ScheduledMeeting {
    async fn fetch(
        run: &Run<'_>,
        source_id: &str,
        _: bool,
    ) -> provider::Result<(Self, Option<Error>)> {
        Ok((run.provider.scheduled(run.session, source_id).await?, None))
    }
}

#[async_trait]
impl Item for PastMeeting {
    async fn fetch(
        run: &Run<'_>,
        source_id: &str,
        _: bool,
    ) -> provider::Result<(Self, Option<Error>)> {
        Ok((run.provider.past_meeting(run.session, source_id).await?, None))
    }
}

#[async_trait]
impl Dated for PastMeeting {
    const CAN_BE_DELETED: bool = false;

    async fn list(run: &Run<'_>, query: &Query, pages: Pages<Self>) -> provider::Result<()> {
        run.provider.list_history(run.session, query, pages).await
    }

    async fn hints(run: &Run<'_>, since: Option<Timestamp>) -> Result<Hints> {
        if !run.provider.facts().history_needs_hints {
            return Ok(Hints::default());
        }
        run.engine.history_hints(run.user, since).await
    }
}

#[async_trait]
impl Item for Recording {
    const ALL_OR_NONE: bool = false;

    async fn fetch(
        run: &Run<'_>,
        source_id: &str,
        is_new: bool,
    ) -> provider::Result<(Self, Option<Error>)> {
        let mut recording = run.provider.recording(run.session, source_id).await?;
        let problem = links::fill(run, &mut recording, is_new).await?;
        Ok((recording, problem))
    }
}

#[async_trait]
impl Dated for Recording {
    const CAN_BE_DELETED: bool = true;

    async fn list(run: &Run<'_>, query: &Query, pages: Pages<Self>) -> provider::Result<()> {
        run.provider.list_recordings(run.session, query, pages).await
    }

    async fn hints(run: &Run<'_>, _: Option<Timestamp>) -> Result<Hints> {
        Ok(Hints { created_at: run.user.created_at, ..Hints::default() })
    }

    /// Those still being processed, however old, and after a complete listing all the others.
    async fn expected(run: &Run<'_>, items: &Items<'_>, all_listed: bool) -> Result<Vec<String>> {
        let floor = run.engine.config().sync.since;
        let mut present =
            run.read(move |db, user| lookups::present(db, user, all_listed, floor)).await?;
        present.retain(|(id, unfinished)| *unfinished || !items.was_listed(id));
        Ok(present.into_iter().map(|(id, _)| id).collect())
    }
}

impl super::Engine {
    /// What is stored that could lead to the user's past meetings since a time, or ever.
    pub async fn history_hints(
        &self,
        user: &crate::model::User,
        since: Option<Timestamp>,
    ) -> Result<Hints> {
        let (id, room) = (user.id, user.room_number.clone());
        let read = move |db: &_| {
            let mut meeting_ids = lookups::possibly_held(db, id, since)?;
            meeting_ids.extend(room.filter(|room| !meeting_ids.contains(room)));
            Ok(Hints {
                created_at: None,
                meeting_ids,
                recorded: lookups::recorded_meetings(db, id, since)?,
            })
        };
        self.store.read(read).await
    }
}
