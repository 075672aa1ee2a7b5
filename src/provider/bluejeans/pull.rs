//! The calls that read history and recordings.

use super::client::is_404;
use super::pager::{PAGE_SIZE, PageRequest, Pager};
use super::{Client, wire};
use crate::model::{DAY, Link, PastMeeting, Recording, Timestamp};
use crate::provider::json::Json;
use crate::provider::{Entry, ErrorKind, Listed, Pages, Query, Result, Session};
use crate::support::fingerprint;

/// Before BlueJeans existed. Dates are always sent, since the default range is not documented.
const BEGINNING: &str = "01/01/2000";

impl Client {
    /// The user's past meetings with their participants, optionally for one meeting number.
    pub async fn history(
        &self,
        session: &Session,
        meeting_number: Option<&str>,
    ) -> Result<Vec<PastMeeting>> {
        let query = Query { meeting_number: meeting_number.map(Into::into), ..Query::default() };
        crate::provider::collect::history(self, session, &query).await?.into_iter().collect()
    }

    /// One past meeting, by its `meetingGuid`.
    pub async fn past_meeting(&self, session: &Session, guid: &str) -> Result<PastMeeting> {
        self.get(
            session,
            "reading a past meeting",
            &["meeting_history", guid],
            &[],
            wire::past_meeting,
        )
        .await
    }

    /// One recording and its chapters, by its `recordingEntityId`.
    pub async fn recording(&self, session: &Session, id: &str) -> Result<Recording> {
        let path = ["meeting_history", "recordings", id];
        self.get(session, "reading a recording", &path, &[], wire::recording).await
    }

    /// A fresh download link for a chapter, by its [`source_id`](crate::RecordingFile::source_id).
    pub async fn download_link(&self, session: &Session, content_id: &str) -> Result<Link> {
        let query = [("isDownloadable", "true"), ("isDisabledContentAllowed", "true")];
        self.get(session, "getting a download link", &["cms", content_id], &query, wire::link).await
    }

    pub(super) async fn walk_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<()> {
        // Whether the end date counts, and in which zone, is unknown: both ends overlap.
        let date = |time: Timestamp| time.utc().format("%m/%d/%Y").to_string();
        let start = query.since.map_or(BEGINNING.into(), |since| date(since - DAY));
        let end = date(query.until.unwrap_or_else(Timestamp::now) + 2 * DAY);
        let mut filter =
            vec![("startDate", &*start), ("endDate", &end), ("timezone", "UTC"), ("order", "asc")];
        filter.extend(query.meeting_number.as_deref().map(|number| ("meetingId", number)));
        let filter = &filter;
        let fetch = |page: PageRequest| async move {
            let path = &["meeting_history"];
            match self.page(session, "listing history", path, filter, page, listed_meeting).await {
                Err(error) if error.is(ErrorKind::NotFound) => Ok(Vec::new()),
                other => other,
            }
        };
        Pager::new(fetch, query, pages, &self.longest_page).ending_with_404().walk().await
    }

    /// There is no date filter, so this reads from the newest until it is past `query.since`.
    pub(super) async fn walk_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<()> {
        let (path, order) =
            (&["meeting_history", "recordings"], &[("sortBy", "start_time"), ("order", "desc")]);
        let fetch =
            |page| self.page(session, "listing recordings", path, order, page, listed_recording);
        let past_since = |items: &[Listed<Recording>]| match items {
            [newest, .., oldest] => {
                oldest.at.is_some() && oldest.at < query.since && oldest.at < newest.at
            }
            _ => false,
        };
        let pager = Pager::new(fetch, query, pages, &self.longest_page);
        if query.since.is_some() {
            pager.until(&past_since).walk().await
        } else {
            pager.walk().await
        }
    }

    async fn page<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        filter: &[(&str, &str)],
        page: PageRequest,
        entry: fn(Json) -> Listed<T>,
    ) -> Result<Vec<Listed<T>>> {
        let (size, number) = (PAGE_SIZE.to_string(), page.number.to_string());
        let query = [filter, &[("pageSize", &size), ("pageNumber", &number)]].concat();
        let decode = |reply: Json| Ok(reply.elements()?.map(entry).collect());
        let send =
            || self.get_once(session, what, path, &query, Some(page.checksum.clone()), decode);
        if page.tentative {
            match send().await {
                // This one looks like a proxy's, so it needs proof after all.
                Err(error) if is_404(&error) && !error.is(ErrorKind::NotFound) => {}
                other => return other,
            }
        }
        self.past_404s(session, path, send).await
    }
}

fn listed_meeting(meeting: Json) -> Listed<PastMeeting> {
    Listed::read(meeting, "meetingGuid", meeting.time_if_valid("startTime"), || {
        Ok(match meeting.list("participantList")?.next() {
            Some(_) => Entry::whole(wire::past_meeting(meeting)?),
            None => Entry::summary(fingerprint(meeting.raw(&[]))),
        })
    })
}

fn listed_recording(summary: Json) -> Listed<Recording> {
    Listed::read(summary, "recordingEntityId", wire::recorded_at(summary), || {
        Ok(Entry::summary(fingerprint(summary.raw(&["recordingThumbnail"]))))
    })
}
