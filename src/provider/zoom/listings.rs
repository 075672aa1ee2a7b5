//! Finds a user's past meetings and recordings, for which Zoom has no single listing.

use std::collections::HashSet;

use chrono::{Days, NaiveDate};
use futures_util::future::try_join_all;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::{Client, HISTORY_REACH, api, oauth, wire};
use crate::model::{DAY, PastMeeting, Recording, Timestamp};
use crate::provider::json::Json;
use crate::provider::{Content, Error, ErrorKind, Listed, Pages, Query, Result, Session};
use crate::support::fingerprint;

/// No longer than any calendar month, the most that one request may span.
const WINDOW: Days = Days::new(28);
/// Where to stop if Zoom does not say when the user was created: the year it launched.
const BEGINNING: NaiveDate = match NaiveDate::from_ymd_opt(2013, 1, 1) {
    Some(date) => date,
    None => NaiveDate::MIN,
};

impl Client {
    /// The union of the instances of every known meeting id and the recorded meetings.
    pub(super) async fn walk_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<()> {
        let (ids, recorded) = match &query.meeting_number {
            Some(number) => (vec![number.clone()], &[][..]),
            None => (query.hints.meeting_ids.clone(), &query.hints.recorded[..]),
        };
        let listings = stream::iter(ids).map(|id| self.instances(session, id));
        let mut listings = listings.buffer_unordered(query.width.get());
        let (mut found, mut failure) = (Vec::new(), None);
        while let Some(listing) = listings.next().await {
            match listing {
                Ok(instances) => found.extend(instances),
                Err(error) if error.is(ErrorKind::NotCovered) => return Err(error),
                // One meeting's trouble does not hold back the others' instances.
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let guess = |(uuid, at): &(String, _)| Listed {
            source_id: uuid.clone(),
            at: *at,
            content: Content::Guess,
        };
        found.extend(recorded.iter().map(guess));

        let mut seen = HashSet::new();
        found.retain(|item| seen.insert(item.source_id.clone()));
        // A day's margin leaves the boundary itself for Zoom to judge.
        let oldest_served = Timestamp::now() - HISTORY_REACH - DAY;
        for item in found.iter_mut().filter(|item| item.at.is_some_and(|at| at < oldest_served)) {
            item.content = Content::Bad(Error::new(
                ErrorKind::TooOld,
                "Zoom serves no meeting older than a year",
            ));
        }
        // In small pages, newest first, so that an interrupted backfill keeps what it fetched.
        found.sort_by_key(|item| item.at);
        while !found.is_empty() {
            let page = found.split_off(found.len().saturating_sub(20));
            pages.send(page, None).await?;
        }
        failure.map_or(Ok(()), Err)
    }

    async fn instances(&self, session: &Session, id: String) -> Result<Vec<Listed<PastMeeting>>> {
        let entry = |instance: Json| {
            Listed::read(instance, "uuid", instance.time_if_valid("start_time"), || {
                Ok(Content::Reference)
            })
        };
        let decode = |reply: Json| Ok(api::items(reply, "meetings")?.map(entry).collect());
        match self
            .get(
                session,
                "listing a meeting's instances",
                &["past_meetings", &id, "instances"],
                &[],
                decode,
            )
            .await
        {
            Err(error) if error.is(ErrorKind::NotFound) || error.is(ErrorKind::TooOld) => {
                Ok(Vec::new())
            }
            other => other.map_err(|error| error.during(&format!("meeting {id}"))),
        }
    }

    /// Goes back from today a window at a time. The position is the last day still to list.
    pub(super) async fn walk_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<()> {
        let day = |time: Timestamp| time.utc().date_naive();
        let today = day(Timestamp::now());
        let created = query.hints.created_at.map_or(BEGINNING, |created| day(created - DAY));
        // A year back at least: recordings can be moved to a user who is younger than they are.
        let earliest =
            created.clamp(BEGINNING, day(Timestamp::now() - HISTORY_REACH).max(BEGINNING));
        let first = query.since.map_or(earliest, |since| day(since).max(earliest)).min(today);
        let mut last =
            query.position.as_deref().and_then(|text| text.parse().ok()).unwrap_or(today);
        // The first window goes alone, in case the plan or the scopes refuse them all.
        let mut width = 1;
        while last >= first {
            let ends = std::iter::successors(Some(last), |end| Some(*end - WINDOW));
            let ends: Vec<_> = ends.take_while(|end| *end >= first).take(width).collect();
            let windows =
                ends.iter().map(|end| self.window(session, *end - WINDOW + Days::new(1), *end));
            for items in try_join_all(windows).await? {
                last = last - WINDOW;
                pages.send(items, Some(last.to_string())).await?;
            }
            width = query.width.get();
        }
        Ok(())
    }

    /// Zoom cuts a range that it finds too long without an error, so the dates that it echoes
    /// decide what is left to ask for.
    async fn window(
        &self,
        session: &Session,
        from: NaiveDate,
        to: NaiveDate,
    ) -> Result<Vec<Listed<Recording>>> {
        let can_ask = oauth::may_read_one_recording(session.tokens.current().await?.scopes());
        let (mut all, mut left) = (Vec::new(), vec![(from, to)]);
        while let Some((from, to)) = left.pop() {
            let served = Mutex::new((from, to));
            let decode = |page: Json| {
                let echoed =
                    |key| page.str(key).and_then(|date| date.get(..10)?.parse::<NaiveDate>().ok());
                *served.lock() = (echoed("from").unwrap_or(from), echoed("to").unwrap_or(to));
                Ok(api::items(page, "meetings")?
                    .map(|entry| listed_recording(entry, can_ask))
                    .collect())
            };
            let query = [("from", &*from.to_string()), ("to", &to.to_string())];
            match self
                .all_pages(
                    session,
                    "listing recordings",
                    &["users", "me", "recordings"],
                    &query,
                    decode,
                )
                .await
            {
                Err(error) if error.is(ErrorKind::NotFound) => {}
                items => all.extend(items?),
            }
            let (served_from, served_to) = served.into_inner();
            if served_from > to || served_to < from {
                return Err(Error::invalid(
                    "listing recordings: the reply is for other dates than we asked for",
                ));
            }
            left.extend(served_from.pred_opt().filter(|end| *end >= from).map(|end| (from, end)));
            left.extend(served_to.succ_opt().filter(|start| *start <= to).map(|start| (start, to)));
        }
        Ok(all)
    }
}

fn listed_recording(entry: Json, can_ask: bool) -> Listed<Recording> {
    Listed::read(entry, "uuid", entry.time_if_valid("start_time"), || {
        let recording = wire::recording(entry)?;
        // The count includes each participant's own audio, which only the single call lists.
        if can_ask && entry.int("recording_count") > Some(recording.files.len() as i64) {
            let files: String = recording.files.iter().map(|file| file.raw.as_str()).collect();
            let digest = fingerprint(files + &recording.raw);
            return Ok(Content::Part(Box::new(recording), digest));
        }
        Ok(Content::whole(recording))
    })
}
