//! Recordings, one user's or a whole account's, which are listed up to a month at a time.

use chrono::{Days, NaiveDate};
use futures_util::future::try_join_all;
use parking_lot::Mutex;

use super::client::{self, Client};
use super::endpoints::RECORDINGS;
use super::{scopes, window, wire};
use crate::model::{DAY, Recording, Timestamp};
use crate::provider::json::Json;
use crate::provider::{
    Entry, Error, ErrorKind, Host, Listed, Pages, Query, Reach, Result, Session,
};
use crate::support::fingerprint;

/// No longer than any calendar month, the most that one request may span.
const MONTH: u64 = 28;
/// The year that Zoom launched.
const BEGINNING: NaiveDate = match NaiveDate::from_ymd_opt(2013, 1, 1) {
    Some(date) => date,
    None => NaiveDate::MIN,
};

impl Client {
    /// Goes back a window at a time. The position is the last day still to list.
    pub async fn walk_recordings(
        &self,
        session: &Session,
        path: &[&str],
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach> {
        let now = Timestamp::now();
        let newest = query.until.unwrap_or(now).date();
        // A year back at least: recordings can be moved to a user who is younger than they are.
        let unasked = query.hints.created_at.map(|created| (created - DAY).min(now - 365 * DAY));
        let first = query.since.or(unasked).map_or(BEGINNING, Timestamp::date).max(BEGINNING);
        // The newest month is always listed, which finds late transcripts.
        let first = first.min(newest - Days::new(MONTH - 1));
        let mut last =
            query.position.as_deref().and_then(|text| text.parse().ok()).unwrap_or(newest);
        // The first window goes alone, in case the plan or the scopes refuse them all.
        let mut width = 1;
        let mut length = window::first_length(query.hints.members.len(), MONTH);
        while last >= first {
            pages.room().await;
            let (days, span) = (length, Days::new(length));
            let ends = std::iter::successors(Some(last), |end| Some(*end - span));
            let ends: Vec<_> = ends.take_while(|end| *end >= first).take(width).collect();
            let windows =
                ends.iter().map(|end| self.window(session, path, *end - span + Days::new(1), *end));
            for items in try_join_all(windows).await? {
                last = last - span;
                length = window::next_length(days, items.len(), MONTH);
                pages.send(items, Some(last.to_string())).await?;
            }
            width = query.width.get();
        }
        let stopped_short = query.since.is_none() && first > BEGINNING;
        Ok(if stopped_short { Reach::from(Timestamp::start_of(first)) } else { Reach::default() })
    }

    /// Zoom cuts a range that it finds too long without an error, so the dates that it echoes
    /// decide what is left to ask for.
    async fn window(
        &self,
        session: &Session,
        path: &[&str],
        from: NaiveDate,
        to: NaiveDate,
    ) -> Result<Vec<Listed<Recording>>> {
        let can_ask = scopes::may(session, scopes::ONE_RECORDING).await?;
        let (mut all, mut left) = (Vec::new(), vec![(from, to)]);
        while let Some((from, to)) = left.pop() {
            let served = Mutex::new((from, to));
            let decode = |page: Json| {
                let echoed =
                    |key| page.str(key).and_then(|date| date.get(..10)?.parse::<NaiveDate>().ok());
                *served.lock() = (echoed("from").unwrap_or(from), echoed("to").unwrap_or(to));
                Ok(client::items(page, "meetings")?
                    .map(|entry| listed_recording(entry, can_ask))
                    .collect())
            };
            let query = [("from", &*from.to_string()), ("to", &to.to_string())];
            match self.all_pages(session, RECORDINGS, path, &query, decode).await {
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
    let listed = Listed::read(entry, "uuid", entry.time_if_valid("start_time"), || {
        let recording = wire::recording(entry)?;
        if recording.has_all_files || !can_ask {
            return Ok(Entry::whole(recording));
        }
        let files: String = recording.files.iter().map(|file| file.raw.as_str()).collect();
        let digest = fingerprint(files + &recording.raw);
        Ok(Entry::part(recording, Some(digest)))
    });
    Listed { host: entry.id("host_id").map(Host::Id), ..listed }
}
