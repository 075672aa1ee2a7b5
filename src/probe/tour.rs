//! Makes each of a user's read calls through the client that a sync uses. Each listing supplies
//! the item that the next call reads.

use std::sync::Arc;

use crate::model::{DAY, Kind, PastMeeting, Profile, Recording, Status, Timestamp};
use crate::provider::{
    Ask, Error, ErrorKind, Exchange, Hints, Host, Listed, Pages, Provider, Query, Reach, Result,
    ScheduleQuery, Session, Width, Witness,
};

/// How far back to look for a past meeting and a recording.
const SEARCHED: i64 = 110 * DAY;

/// One operation of the client, which may take several calls.
pub struct Step {
    pub name: &'static str,
    pub exchanges: Vec<Exchange>,
    /// What a sync would report of it.
    pub error: Option<Error>,
}

impl Step {
    pub fn last_tries(&self) -> impl Iterator<Item = &Exchange> {
        let all = self.exchanges.iter().enumerate();
        all.filter(|(at, it)| self.exchanges[at + 1..].iter().all(|later| later.call != it.call))
            .map(|(_, exchange)| exchange)
    }
}

struct Tour<'a> {
    provider: &'a dyn Provider,
    session: Session,
    witness: Arc<Witness>,
    query: Query,
    steps: Vec<Step>,
}

/// `account` is the session of the account through which the user is synced, if they are.
pub async fn run(provider: &dyn Provider, user: Session, account: Option<Session>) -> Vec<Step> {
    let witness = Arc::new(Witness::new(provider.shapes()));
    let query = Query {
        since: Some(Timestamp::now() - SEARCHED),
        width: Width::new(1),
        ..Query::default()
    };
    let session = Session { witness: Some(witness.clone()), ..user };
    let mut tour = Tour { provider, session, witness, query, steps: Vec::new() };
    let profile = tour.profile().await;
    if tour.steps.iter().any(|step| step.error.as_ref().is_some_and(Error::stops_the_run)) {
        return tour.steps;
    }
    if let Some(Profile { created_at, room_number, .. }) = profile {
        let meeting_ids = room_number.into_iter().collect();
        tour.query.hints = Hints { created_at, meeting_ids, ..Hints::default() };
    }
    let reported = match account {
        Some(account) => tour.account(account).await,
        None => Vec::new(),
    };
    tour.schedule().await;
    tour.recordings().await;
    tour.history(reported).await;
    tour.steps
}

impl Tour<'_> {
    fn end_step<T>(&mut self, name: &'static str, result: Result<T>) -> Option<T> {
        let error = result.as_ref().err().filter(|error| !error.is_final()).cloned();
        self.steps.push(Step { name, exchanges: self.witness.take(), error });
        result.ok()
    }

    /// Gives the entries that could be read, newest first.
    fn end_listing<T>(
        &mut self,
        name: &'static str,
        all: Result<Vec<Listed<T>>>,
    ) -> Vec<Listed<T>> {
        let (mut entries, outcome) = match all {
            Ok(entries) => {
                let mut errors = entries.iter().filter_map(|listed| listed.entry.as_ref().err());
                let unread = errors.find(|error| !error.is_final()).cloned();
                (entries, unread.map_or(Ok(()), Err))
            }
            Err(error) => (Vec::new(), Err(error)),
        };
        self.end_step(name, outcome);
        entries.retain(|listed| listed.entry.is_ok());
        entries.sort_by_key(|listed| std::cmp::Reverse(listed.at));
        entries
    }

    fn skip(&mut self, name: &'static str) {
        self.end_step(name, Ok(()));
    }

    async fn profile(&mut self) -> Option<Profile> {
        let profile = self.provider.profile(&self.session).await;
        let outcome = match &profile {
            Ok(Profile { gap: Some(gap), .. }) => Err(Error::unavailable(gap)),
            other => other.as_ref().map(drop).map_err(Error::clone),
        };
        self.end_step("reading the profile", outcome);
        profile.ok()
    }

    /// Gives the user's own past meetings, of those that the account's history listed.
    async fn account(&mut self, session: Session) -> Vec<Listed<PastMeeting>> {
        let Some(account) = self.provider.account() else {
            return Vec::new();
        };
        let session = Session { witness: Some(self.witness.clone()), ..session };
        let members = account.members(&session).await;
        self.end_step("listing users", members);

        self.query.hints.members = vec![self.session.user_id.clone()];
        let query = self.query.clone();
        let recordings = gather(|pages| account.list_all_recordings(&session, &query, pages)).await;
        self.end_listing("listing the account's recordings", or_for_each_user(recordings));
        let history = gather(|pages| account.list_all_history(&session, &query, pages)).await;
        let mut history = self.end_listing("listing the account's history", history);
        history.retain(|listed| match (&listed.host, &self.session.address) {
            (Some(Host::Id(id)), _) => *id == self.session.user_id,
            (Some(Host::Address(host)), Some(own)) => host.eq_ignore_ascii_case(own),
            _ => false,
        });
        history
    }

    async fn schedule(&mut self) {
        let query =
            ScheduleQuery { webinars: true, since: Some(Timestamp::now()), created_at: None };
        let listed = self.provider.list_scheduled(&self.session, query).await;
        let listed = self.end_listing("listing scheduled meetings", listed);
        let of_kind = |kind| listed.iter().filter(move |entry| entry.kind == kind);
        let ids = of_kind(Kind::Meeting).map(|entry| entry.source_id.clone());
        self.query.hints.meeting_ids.extend(ids);
        if listed.is_empty() {
            self.skip("reading a scheduled meeting");
        }
        for kind in [Kind::Meeting, Kind::Webinar] {
            if let Some(entry) = of_kind(kind).next() {
                let meeting = self.provider.scheduled(&self.session, whole_of(entry)).await;
                self.end_step("reading a scheduled meeting", meeting);
            }
        }
    }

    async fn recordings(&mut self) {
        let listed =
            gather(|pages| self.provider.list_recordings(&self.session, &self.query, pages)).await;
        let listed = self.end_listing("listing recordings", listed);
        // The oldest is the least likely to be unfinished.
        let Some(entry) = listed.last() else {
            return self.skip("reading a recording");
        };
        let recording = self.provider.recording(&self.session, &entry.source_id).await;
        let Some(recording) = self.end_step("reading a recording", recording) else {
            return;
        };
        let meeting = recording.meeting_source_id.clone();
        self.query.hints.recorded.extend(meeting.map(|id| (id, recording.recorded_at)));
        if !self.provider.facts().links_come_with_recording {
            self.link(&recording).await;
        }
    }

    async fn link(&mut self, recording: &Recording) {
        let Some(file) = recording.files.iter().find(|file| file.status == Status::Ready) else {
            return self.skip("getting a download link");
        };
        let link = self.provider.link(&self.session, &recording.source_id, &file.source_id).await;
        self.end_step("getting a download link", link);
    }

    async fn history(&mut self, mut found: Vec<Listed<PastMeeting>>) {
        let listed =
            gather(|pages| self.provider.list_history(&self.session, &self.query, pages)).await;
        found.extend(self.end_listing("listing history", listed));
        let Some(entry) = found.iter().min_by_key(|entry| entry.guessed) else {
            return self.skip("reading a past meeting");
        };
        let outcome = match self.provider.past_meeting(&self.session, whole_of(entry)).await {
            // A part that a sync gives up on for good is still one that the operator may mend.
            Ok(fetched) => match fetched.gap.filter(|gap| !gap.is(ErrorKind::NotFound)) {
                Some(gap) => Err(gap.with_kind(ErrorKind::NotCovered)),
                None => Ok(()),
            },
            Err(error) if entry.guessed && error.is(ErrorKind::NotFound) => Ok(()),
            Err(error) => Err(error),
        };
        self.end_step("reading a past meeting", outcome);
    }
}

/// Leaves out what the listing held, so that every call for the item is made.
fn whole_of<T>(entry: &Listed<T>) -> Ask<T> {
    let id = entry.source_id.clone();
    Ask { id, kind: entry.kind, part: None, seen: !entry.guessed, is_recheck: false }
}

/// A sync makes an account's listing for each user instead, if it is not covered.
fn or_for_each_user<T>(listed: Result<Vec<T>>) -> Result<Vec<T>> {
    match listed {
        Err(error) if error.is(ErrorKind::NotCovered) => Ok(Vec::new()),
        other => other,
    }
}

async fn gather<T, F>(list: impl FnOnce(Pages<T>) -> F) -> Result<Vec<Listed<T>>>
where
    F: Future<Output = Result<Reach>>,
{
    let (pages, mut receiver) = Pages::channel();
    let mut entries = Vec::new();
    let receive = async {
        while let Some(page) = receiver.recv().await {
            entries.extend(page.items);
        }
    };
    tokio::join!(list(pages), receive).0?;
    Ok(entries)
}
