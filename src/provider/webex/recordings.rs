//! Recordings. The list has no links, and one request gives those of all of a recording's files.

use super::calls;
use super::client::Client;
use super::paging::List;
use super::windows::Walk;
use super::wire;
use crate::model::{Recording, Timestamp};
use crate::provider::json::Json;
use crate::provider::{Entry, Error, ErrorKind, Listed, Pages, Query, Reach, Result, Session};
use crate::support::fingerprint;

const AVAILABLE: List = List { what: calls::RECORDINGS, path: "recordings", query: &[] };

impl Client {
    pub(super) async fn walk_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach> {
        let now = Timestamp::now();
        let read_row = |row: Json| {
            let is_kept = wire::is_hosted(row, session) && !wire::is_binned(row);
            is_kept.then(|| entry(row, session, now))
        };
        self.send_windows(session, &AVAILABLE, Walk::of_past(query, now), &pages, read_row).await
    }

    pub(super) async fn read_recording(&self, session: &Session, id: &str) -> Result<Recording> {
        let decode = |reply: Json| {
            if wire::is_binned(reply) {
                return Err(Error::new(ErrorKind::NotFound, "it is in the recycle bin"));
            }
            if !wire::is_hosted(reply, session) {
                return Err(Error::new(ErrorKind::Forbidden, "it is someone else's"));
            }
            wire::recording(reply, &session.user_id, Timestamp::now())
        };
        self.get(session, calls::RECORDING, &["recordings", id], decode).await
    }
}

fn entry(row: Json, session: &Session, now: Timestamp) -> Listed<Recording> {
    Listed::read(row, "id", wire::recorded_at(row), || {
        let recording = wire::recording(row, &session.user_id, now)?;
        let digest = fingerprint(&recording.raw);
        Ok(Entry::part(recording, Some(digest)))
    })
}
