//! Lists a span of time a window at a time, newest first.
//!
//! Cisco does not say how long a window may be, or how old, and both are refused alike. So a
//! refused window is halved, and an old one that is refused at a day's length ends the walk.

use std::collections::HashSet;

use super::client::{Client, is_refusal};
use super::paging::List;
use crate::model::{DAY, HOUR, Timestamp};
use crate::provider::json::Json;
use crate::provider::{Error, ErrorKind, Listed, Pages, Query, Reach, Result, Session};

/// The only limit that the documents state, for administrators' lists.
pub const PAST_WINDOW: i64 = 30 * DAY;
/// One query lists no more meetings than this, however it is paged.
const MOST_ROWS: usize = 10_000;
/// Where to stop if Webex does not say when the user was created: 2015, the year of its API.
const BEGINNING: i64 = 1_420_070_400;

/// What is left to list: from `start`, inclusive, to `end`, exclusive.
#[derive(Debug)]
pub struct Walk {
    start: Timestamp,
    end: Timestamp,
    /// Of the next window, in seconds.
    length: i64,
    /// Webex refused what lies before `end`.
    is_cut_short: bool,
}

impl Walk {
    /// Tries the whole span as one window.
    pub fn new(start: Timestamp, end: Timestamp) -> Self {
        Self { start, end, length: end - start, is_cut_short: false }
    }

    /// Covers a query of history or recordings. An hour's margin allows for a slow clock.
    pub fn of_past(query: &Query, now: Timestamp) -> Self {
        let position = query.position.as_deref().and_then(Timestamp::parse);
        let end = position.or(query.until).unwrap_or(now + HOUR);
        Self {
            length: PAST_WINDOW,
            ..Self::new(earliest(query.since, query.hints.created_at, now), end)
        }
    }

    /// From when the listing is whole, if that is later than was asked.
    pub fn cut_short_at(&self) -> Option<Timestamp> {
        self.is_cut_short.then_some(self.end)
    }

    fn window(&self) -> Option<(Timestamp, Timestamp)> {
        let is_over = self.is_cut_short || self.end <= self.start;
        (!is_over).then(|| (self.start.max(self.end - self.length), self.end))
    }

    /// Says whether the window was still longer than `shortest`.
    fn halve(&mut self, shortest: i64) -> bool {
        let length = self.length.min(self.end - self.start);
        if length > shortest {
            self.length = (length + 1) / 2;
        }
        length > shortest
    }

    /// Takes in a failure for the current window, or gives it back if it ends the listing.
    fn failed(&mut self, error: Error, now: Timestamp) -> Result<()> {
        let is_old = self.end < now - DAY;
        let reaches_back = self.window().is_some_and(|(start, _)| start < now - 7 * DAY);
        let may_be_the_window = error.status() == Some(400) || is_old || reaches_back;
        if is_refusal(&error) && may_be_the_window && self.halve(DAY) {
            return Ok(());
        }
        if is_refusal(&error) && is_old {
            self.is_cut_short = true;
            return Ok(());
        }
        // A listing that is not found says nothing about any item.
        Err(if error.is(ErrorKind::NotFound) {
            error.with_kind(ErrorKind::Rejected)
        } else {
            error
        })
    }
}

/// Where a listing starts: at `since`, but not long before the user was created.
pub fn earliest(
    since: Option<Timestamp>,
    created_at: Option<Timestamp>,
    now: Timestamp,
) -> Timestamp {
    let beginning = Timestamp::from_unix(BEGINNING).unwrap_or(now);
    let created = created_at.map_or(beginning, |created| created.min(now) - DAY);
    since.map_or(created, |since| since.max(created))
}

impl Client {
    /// The rows of the walk's next window, or `None` once it is over.
    pub(super) async fn next_window<T>(
        &self,
        session: &Session,
        list: &List<'_>,
        walk: &mut Walk,
        read_row: impl Fn(Json) -> T + Sync,
    ) -> Result<Option<Vec<T>>> {
        while let Some((start, end)) = walk.window() {
            let (from, to) = (start.to_string(), end.to_string());
            let query = [list.query, &[("from", &from), ("to", &to)]].concat();
            let list = List { query: &query, ..*list };
            match self.all_pages(session, &list, |row| Ok(read_row(row))).await {
                Ok(rows) if rows.len() == MOST_ROWS && walk.halve(HOUR) => {}
                Ok(rows) => {
                    walk.end = start;
                    return Ok(Some(rows));
                }
                Err(error) => walk.failed(error, Timestamp::now())?,
            }
        }
        Ok(None)
    }

    /// The rows of every window that `read_row` keeps. One can come twice.
    pub(super) async fn all_windows<T>(
        &self,
        session: &Session,
        list: &List<'_>,
        walk: &mut Walk,
        read_row: impl Fn(Json) -> Option<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        while let Some(rows) = self.next_window(session, list, walk, &read_row).await? {
            all.extend(rows.into_iter().flatten());
        }
        Ok(all)
    }

    /// Sends each window's entries as a page, after which the walk can be resumed.
    pub(super) async fn send_windows<T>(
        &self,
        session: &Session,
        list: &List<'_>,
        mut walk: Walk,
        pages: &Pages<T>,
        read_row: impl Fn(Json) -> Option<Listed<T>> + Sync,
    ) -> Result<Reach> {
        // Rows have been seen to stray into the windows beside their own.
        let mut seen = HashSet::new();
        while let Some(rows) = self.next_window(session, list, &mut walk, &read_row).await? {
            let mut entries: Vec<_> = rows.into_iter().flatten().collect();
            entries.retain(|entry| seen.insert(entry.source_id.clone()));
            pages.send(entries, Some(walk.end.to_string())).await?;
        }
        Ok(walk.cut_short_at().map_or_else(Reach::default, Reach::from))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Walks 100 days back from now, against a server that refuses what `refuses` says of a
    /// window's age and length in days. Gives the days covered and the requests made.
    fn walk(status: u16, refuses: fn(i64, i64) -> bool) -> Result<(i64, usize)> {
        let now = Timestamp::now();
        let mut walk = Walk { length: PAST_WINDOW, ..Walk::new(now - 100 * DAY, now) };
        let kind = if status == 403 { ErrorKind::NotCovered } else { ErrorKind::Rejected };
        let mut requests = 0;
        while let Some((start, end)) = walk.window() {
            requests += 1;
            if refuses((now - start) / DAY, (end - start) / DAY) {
                walk.failed(Error::reply(kind, status, None), now)?;
            } else {
                walk.end = start;
            }
        }
        Ok(((now - walk.end) / DAY, requests))
    }

    #[test]
    fn a_walk_finds_the_longest_window_and_the_oldest_day() {
        assert_eq!(walk(400, |_, length| length > 30).unwrap(), (100, 4));
        assert_eq!(walk(400, |_, length| length > 20).unwrap(), (100, 8));
        assert_eq!(walk(400, |age, _| age > 50).unwrap().0, 50);
        assert_eq!(walk(403, |age, _| age > 50).unwrap().0, 50);
        // Less is kept than one window holds.
        assert_eq!(walk(403, |age, _| age > 14).unwrap().0, 14);
    }

    #[test]
    fn a_refusal_of_the_present_is_an_error() {
        assert!(walk(400, |_, _| true).unwrap_err().is(ErrorKind::Rejected));
        assert!(walk(403, |_, _| true).unwrap_err().is(ErrorKind::NotCovered));
    }
}
