//! Whole listings in memory, for live commands. One bad item is one `Err` among the rest.

use futures_util::{StreamExt, stream};

use super::{Content, ErrorKind, Listed, Pages, Provider, Query, Result, Session};
use crate::model::{PastMeeting, ScheduledMeeting};

const PARALLEL: usize = 8;

/// Soonest first.
pub async fn scheduled(
    provider: &dyn Provider,
    session: &Session,
) -> Result<Vec<Result<ScheduledMeeting>>> {
    let listed = provider.list_scheduled(session).await?;
    let mut meetings =
        complete(listed, |id| async move { provider.scheduled(session, &id).await }).await;
    meetings.retain(|meeting| !meeting.as_ref().is_ok_and(|meeting| meeting.cancelled));
    meetings.sort_by_key(|meeting| meeting.as_ref().ok().map(|meeting| meeting.starts_at));
    Ok(meetings)
}

/// Oldest first.
pub async fn history(
    provider: &dyn Provider,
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
    tokio::join!(provider.list_history(session, query, pages), gather).0?;
    listed.sort_by_key(|item| item.at);
    Ok(complete(listed, |id| async move { provider.past_meeting(session, &id).await }).await)
}

async fn complete<T, F: Future<Output = Result<T>>>(
    listed: Vec<Listed<T>>,
    fetch: impl Fn(String) -> F,
) -> Vec<Result<T>> {
    let fetch = &fetch;
    let whole = |item: Listed<T>| async move {
        let guess = matches!(item.content, Content::Guess);
        let result = match item.content {
            Content::Whole(whole) => Ok(*whole),
            Content::Bad(error) => Err(error),
            _ => fetch(item.source_id.clone()).await,
        };
        match result {
            Err(error)
                if error.is(ErrorKind::TooOld) || (guess && error.is(ErrorKind::NotFound)) =>
            {
                None
            }
            other => Some(other.map_err(|error| error.during(&item.source_id))),
        }
    };
    let results: Vec<_> = stream::iter(listed).map(whole).buffered(PARALLEL).collect().await;
    results.into_iter().flatten().collect()
}
