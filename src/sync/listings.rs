//! The streams that are listed by date, for a user or for a whole account.

use anyhow::Result;
use async_trait::async_trait;

use super::cursor::{self, Coverage, Resume};
use super::decide::Habits;
use super::due::Rules;
use super::hosts::Hosts;
use super::items::{Item, Items};
use super::run::Run;
use super::work::{Depth, Mode};
use crate::model::{Stream, Subject, Timestamp};
use crate::provider::{self, Hints, Page, Pages, Query, Reach, Unaskable};
use crate::store::failures::Recorded;
use crate::store::lookups::Stored;
use crate::store::{accounts, failures, rules};

#[async_trait]
pub trait Dated: Item {
    async fn list(run: &Run<'_>, query: &Query, pages: Pages<Self>) -> provider::Result<Reach>;

    /// What leads to one user's items since a time, or ever. `before` says that only those
    /// before then matter.
    async fn hints(
        run: &Run<'_>,
        since: Option<Timestamp>,
        before: Option<Timestamp>,
    ) -> Result<Hints>;

    /// The stored items to ask for if a listing from `since` lacks them, or if they are unfinished.
    fn expected(
        db: &rusqlite::Connection,
        subject: Subject,
        since: Option<Timestamp>,
    ) -> rusqlite::Result<Vec<Stored>>;
}

/// What a run that read its listing to the end has achieved.
pub struct Pulled {
    pub coverage: Option<Coverage>,
    pub rest_until: Option<Timestamp>,
    /// For an account, the members that it served.
    pub members: Vec<i64>,
}

impl From<Coverage> for Pulled {
    fn from(coverage: Coverage) -> Self {
        Self { coverage: Some(coverage), rest_until: None, members: Vec::new() }
    }
}

#[derive(Default)]
struct Span {
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    is_repeated: bool,
    /// Only these hosts of an account, unless it is empty.
    hosts: Vec<String>,
    /// Where it stands, if that is to be kept up.
    resume: Option<Resume>,
}

struct Walker<'a, T> {
    run: &'a Run<'a>,
    items: Items<'a, T>,
    hosts: Option<Hosts<T>>,
    wanted_from: Option<Timestamp>,
    /// For a member's older history: where their account's own listing takes over.
    before: Option<Timestamp>,
    /// The failures of single meetings' instances that the listings have tried again.
    retried: Vec<String>,
}

pub async fn pull<T: Dated>(run: &Run<'_>, depth: Depth) -> Result<Pulled> {
    let (before, now, config) = (&run.before, run.started_at, run.context.services.config());
    let lookback = config.sync.lookback.as_secs().cast_signed();
    let wanted_from = wanted_from(run, T::STREAM).await?;
    let floor = cursor::floor(&config, run.provider.facts(), T::STREAM, now).max(wanted_from);
    let is_full = Rules::new(&config, run.mode, now).is_full(before);
    // Another process may have done the long listing while this run waited for it.
    let is_complete = depth == Depth::Complete && (is_full || cursor::has_gap(before, floor));
    let resumed = Resume::stored(before, config.sync.since).filter(|_| run.mode != Mode::Full);
    let last_start = before
        .covered_until
        .or(resumed.as_ref().map(|resume| resume.began(now)))
        .map(|time| time.min(now));
    let recent_since = last_start.map(|time| time - lookback);

    let habits = Habits {
        now,
        // An account's listings show every change, so its scheduled full sync fetches only those.
        refetches: is_complete && is_full && (run.mode == Mode::Full || !run.is_by_account()),
        distrusts_references: false,
        recent_since: recent_since.filter(|_| !is_complete),
        heeds_back_off: run.mode == Mode::Scheduled,
        retries_everything: is_complete && is_full,
    };
    let mut walker = Walker::<T>::new(run, habits, depth, wanted_from).await?;
    // `whole_from` is where the listing began that was read in one go, and so shows deletions.
    let (reach, coverage, whole_from) = match resumed {
        _ if !is_complete => {
            let since = walker.reach_back(recent_since, lookback).await?;
            let is_repeated = last_start.is_some_and(|last| now - last < lookback / 2);
            let reach = walker.walk(Span { since, is_repeated, ..Span::default() }).await?;
            let coverage = if !walker.retried.is_empty() && floor > before.covered_from {
                Coverage::Narrowed { from: floor }
            } else {
                Coverage::Recent { from: since.max(floor).max(reach.from) }
            };
            (reach, before.covered_until.map(|_| coverage), since)
        }
        Some(resume) => {
            // What is new comes first, so that a page that keeps failing does not hide it.
            let began = resume.began(now);
            walker.walk(Span { since: Some(began - lookback), ..Span::default() }).await?;
            let reach = walker.walk(Span { resume: Some(resume), ..Span::default() }).await?;
            (
                reach,
                Some(Coverage::Complete { from: floor.max(reach.from), floor, began }),
                Some(began - lookback),
            )
        }
        None => {
            let is_resumable = before.covered_until.is_none() || !T::CAN_BE_DELETED;
            let resume = is_resumable.then(|| Resume::new(now, config.sync.since));
            let reach = walker.walk(Span { resume, ..Span::default() }).await?;
            (
                reach,
                Some(Coverage::Complete { from: floor.max(reach.from), floor, began: now }),
                None,
            )
        }
    };
    let (subject, expected_from) = (run.subject, whole_from.max(config.sync.since).max(reach.from));
    let expected = run.read(move |db| T::expected(db, subject, expected_from)).await?;
    walker.items.follow_up(expected).await?;
    walker.settle(whole_from).await?;
    let members =
        walker.hosts.iter().flat_map(|hosts| hosts.directory.active.keys().copied()).collect();
    Ok(Pulled { coverage, rest_until: reach.rest_until, members })
}

/// What a member's own calls can find of their items from before `before`.
pub async fn pull_older<T: Dated>(run: &Run<'_>, before: Option<Timestamp>) -> Result<Pulled> {
    let (now, config) = (run.started_at, run.context.services.config());
    let habits = Habits {
        now,
        refetches: false,
        distrusts_references: false,
        recent_since: None,
        heeds_back_off: run.mode == Mode::Scheduled,
        retries_everything: run.mode == Mode::Full,
    };
    let wanted_from = wanted_from(run, T::STREAM).await?;
    let mut walker =
        Walker::<T> { before, ..Walker::new(run, habits, Depth::Complete, wanted_from).await? };
    match walker.walk(Span::default()).await {
        // The account's own listing stands without it, and `check` names what is lost.
        Err(error)
            if error.downcast_ref().is_some_and(|error: &provider::Error| {
                error.is(provider::ErrorKind::NotCovered)
            }) => {}
        walked => drop(walked?),
    }
    walker.settle(None).await?;
    let subject = run.subject;
    let failed = run.read(move |db| failures::recorded(db, subject, T::STREAM)).await?;
    let is_open = failed.iter().any(|failure| {
        !failure.permanent
            && matches!(Unaskable::of(&failure.source_id), Some(Unaskable::Instances(_)))
    });
    let floor = cursor::floor(&config, run.provider.facts(), T::STREAM, now).max(wanted_from);
    Ok(Pulled {
        coverage: (!is_open).then_some(Coverage::Older { floor }),
        rest_until: None,
        members: Vec::new(),
    })
}

/// The store's own floor may be later than the settings', and what it refuses is not covered.
async fn wanted_from(run: &Run<'_>, stream: Stream) -> Result<Option<Timestamp>> {
    let kept_from = run.read(rules::history_from).await?.filter(|_| stream == Stream::History);
    Ok(cursor::wanted_from(&run.context.services.config(), stream, run.started_at).max(kept_from))
}

impl<'a, T: Dated> Walker<'a, T> {
    async fn new(
        run: &'a Run<'a>,
        habits: Habits,
        depth: Depth,
        wanted_from: Option<Timestamp>,
    ) -> Result<Self> {
        let hosts = match run.subject {
            Subject::User(_) => None,
            Subject::Account(_) => Some(Hosts::load(run, depth).await?),
        };
        Ok(Self {
            run,
            items: Items::new(run, habits).await?,
            hosts,
            wanted_from,
            before: None,
            retried: Vec::new(),
        })
    }

    /// An account's listing goes back far enough for a member who is new or was paused.
    async fn reach_back(
        &self,
        since: Option<Timestamp>,
        lookback: i64,
    ) -> Result<Option<Timestamp>> {
        let (Subject::Account(provider), Some(_)) =
            (self.run.subject, self.run.before.covered_until)
        else {
            return Ok(since);
        };
        let behind =
            self.run.read(move |db| accounts::furthest_behind(db, provider, T::STREAM)).await?;
        Ok(behind.map_or(since, |behind| since.min(behind.map(|time| time - lookback))))
    }

    async fn hints(&mut self, since: Option<Timestamp>) -> Result<Hints> {
        if let Some(Hosts { directory, .. }) = &self.hosts {
            let members = directory.active.values().cloned().collect();
            return Ok(Hints { created_at: directory.oldest, members, ..Hints::default() });
        }
        let mut hints = T::hints(self.run, since, self.before).await?;
        let refused = self.items.failed_before().filter_map(|failure| {
            match Unaskable::of(&failure.source_id)? {
                Unaskable::Instances(meeting) => {
                    Some((failure.source_id.clone(), meeting.to_owned()))
                }
                Unaskable::Nameless | Unaskable::Host(_) => None,
            }
        });
        let refused: Vec<_> = refused.collect();
        if refused.is_empty() {
            return Ok(hints);
        }
        // Such a meeting is asked for until it is served, however old it is, while it is theirs.
        let theirs = T::hints(self.run, None, None).await?.meeting_ids;
        for (failure, meeting) in refused {
            hints.meeting_ids.retain(|id| *id != meeting);
            let is_theirs = theirs.contains(&meeting);
            if !(is_theirs && self.items.is_left_alone(&failure)) {
                hints.meeting_ids.extend(is_theirs.then_some(meeting));
                self.retried.push(failure);
            }
        }
        Ok(hints)
    }

    async fn walk(
        &mut self,
        Span { since, until, is_repeated, hosts, resume }: Span,
    ) -> Result<Reach> {
        let (run, floor) = (self.run, self.wanted_from);
        let query = Query {
            since: since.max(floor),
            until,
            is_repeated,
            position: resume.as_ref().and_then(|resume| resume.position.clone()),
            meeting_number: None,
            hosts,
            width: run.width(),
            hints: self.hints(since).await?,
        };
        let (pages, mut receiver) = Pages::channel();
        let store = async move {
            while let Some(Page { mut items, position }) = receiver.recv().await {
                items.retain(|item| item.at.is_none() || item.at >= floor);
                let items = match (&mut self.hosts, run.subject) {
                    (Some(hosts), _) => hosts.assign(run, items).await?,
                    (None, Subject::User(id)) => items.into_iter().map(|item| (id, item)).collect(),
                    (None, Subject::Account(_)) => Vec::new(),
                };
                let resume =
                    resume.clone().zip(position).map(|(resume, position)| resume.at(position));
                self.items
                    .take(items, resume.as_ref().map(serde_json::to_string).transpose()?)
                    .await?;
            }
            anyhow::Ok(())
        };
        // Pages that arrived before a listing failed are still stored.
        let (listed, stored) = tokio::join!(T::list(run, &query, pages), store);
        stored.and(listed.map_err(Into::into))
    }

    /// Lists all of each host that an account's listing lacked before, and has now been given.
    async fn retry_hosts(&mut self, listed_from: Option<Timestamp>) -> Result<()> {
        let mut hosts = Vec::new();
        for Recorded { source_id, .. } in
            self.items.failed_before().filter(|_| self.hosts.is_some())
        {
            if let Some(Unaskable::Host(host)) = Unaskable::of(source_id)
                && !self.items.was_listed(source_id)
                && !self.items.is_left_alone(source_id)
            {
                hosts.push(host.to_owned());
                self.retried.push(source_id.clone());
            }
        }
        if !hosts.is_empty() && listed_from.is_some() {
            self.walk(Span { hosts, ..Span::default() }).await?;
        }
        Ok(())
    }

    /// Lists the time of the doubtful failures, unless the run has listed it from `listed_from`.
    async fn settle(&mut self, listed_from: Option<Timestamp>) -> Result<()> {
        let times = self.items.doubtful_times();
        if let Some(&since) = times.iter().min().filter(|earliest| **earliest < listed_from) {
            let until = since.and(times.into_iter().max().flatten());
            self.walk(Span { since, until, ..Span::default() }).await?;
        }
        self.retry_hosts(listed_from).await?;
        self.items.settle(std::mem::take(&mut self.retried)).await
    }
}
