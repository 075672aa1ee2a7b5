//! Whole listings in memory, for live commands. One bad item is one `Err` among the rest.

use futures_util::{StreamExt, stream};

use super::error::{ErrorKind, Result};
use super::listing::{Entry, Listed, Pages, Query};
use super::session::Session;
use super::source::{Ask, ScheduleQuery, Source};
use crate::model::{PastMeeting, ScheduledMeeting, Timestamp};

const PARALLEL: usize = 8;

/// Soonest first.
pub async fn scheduled(
    source: &dyn Source,
    session: &Session,
) -> Result<Vec<Result<ScheduledMeeting>>> {
    let query = ScheduleQuery { webinars: true, since: Some(Timestamp::now()), created_at: None };
    let listed = source.list_scheduled(session, query).await?;
    let mut meetings = complete(listed, |ask| source.scheduled(session, ask)).await;
    meetings.retain(|meeting| !meeting.as_ref().is_ok_and(|meeting| meeting.cancelled));
    meetings.sort_by_key(|meeting| meeting.as_ref().ok().map(|meeting| meeting.starts_at));
    Ok(meetings)
}

/// Oldest first.
pub async fn history(
    source: &dyn Source,
    session: &Session,
    query: &Query,
) -> Result<Vec<Result<PastMeeting>>> {
    let (pages, mut receiver) = Pages::channel();
    let mut listed = Vec::new();
    let gather = async {
        while let Some(page) = receiver.recv().await {
            listed.extend(
                page.items.into_iter().filter(|item| item.at.is_none() || item.at >= query.since),
            );
        }
    };
    tokio::join!(source.list_history(session, query, pages), gather).0?;
    listed.sort_by_key(|item| item.at);
    let fetch = |ask| async move { Ok(source.past_meeting(session, ask).await?.item) };
    Ok(complete(listed, fetch).await)
}

async fn complete<T, F: Future<Output = Result<T>>>(
    listed: Vec<Listed<T>>,
    fetch: impl Fn(Ask<T>) -> F,
) -> Vec<Result<T>> {
    let fetch = &fetch;
    let whole = |Listed { source_id, kind, guessed, entry, .. }: Listed<T>| async move {
        let result = match entry {
            Ok(Entry::Whole(whole)) => Ok(*whole),
            Ok(Entry::Partial { part, .. }) => {
                fetch(Ask { id: source_id.clone(), kind, part, seen: !guessed, is_recheck: false })
                    .await
            }
            Err(error) => Err(error),
        };
        match result {
            Err(error) if error.is_final() || (guessed && error.is(ErrorKind::NotFound)) => None,
            other => Some(other.map_err(|error| error.during(&source_id))),
        }
    };
    let results: Vec<_> = stream::iter(listed).map(whole).buffered(PARALLEL).collect().await;
    results.into_iter().flatten().collect()
}
