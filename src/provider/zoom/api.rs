//! What all of Zoom's API calls share: paths, paging and error codes.

use std::collections::HashSet;

use reqwest::Method;

use super::Client;
use crate::model::{DAY, Timestamp};
use crate::provider::http::{self, Call};
use crate::provider::json::Json;
use crate::provider::reply::kind_of_status;
use crate::provider::{Error, ErrorKind, Result, Session};
use crate::support::fingerprint;

const MOST_RESTARTS: u32 = 3;
/// 300,000 rows of one listing, which is held in memory.
const MOST_PAGES: usize = 1000;

impl Client {
    pub(super) async fn get<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        query: &[(&str, &str)],
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        let url = http::join(&self.settings().api_url, &[&["v2"], path].concat())?;
        let call = Call::new(what, self.http.traffic.request(Method::GET, url)?.query(query));
        self.http.api(session, &session.account, call, decode).await
    }

    /// Follows `next_page_token` to the end without pausing, since a token lasts 15 minutes.
    /// Starts again if one expires anyway, or if the total changes and so rows have shifted.
    pub(super) async fn all_pages<T>(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
        query: &[(&str, &str)],
        decode: impl Fn(Json) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        let read = |page: Json| {
            let next = page.id("next_page_token");
            let content =
                next.as_ref().map(|_| fingerprint(page.raw(&["next_page_token", "page_number"])));
            Ok((decode(page)?, page.int("total_records"), next.zip(content)))
        };
        'restart: for _ in 0..=MOST_RESTARTS {
            let (mut all, mut seen) = (Vec::new(), HashSet::new());
            let (mut token, mut first_total) = (None::<String>, None);
            loop {
                let mut query = [query, &[("page_size", "300")]].concat();
                query.extend(token.as_deref().map(|token| ("next_page_token", token)));
                let (items, total, next) = match self.get(session, what, path, &query, &read).await
                {
                    Err(error) if token.is_some() && error.is(ErrorKind::Rejected) => {
                        continue 'restart;
                    }
                    page => page?,
                };
                if *first_total.get_or_insert(total) != total {
                    continue 'restart;
                }
                let was_empty = items.is_empty();
                all.extend(items);
                let Some((next, content)) = next else {
                    return Ok(all);
                };
                let repeated = !seen.insert(if was_empty { next.clone() } else { content });
                let overfull =
                    total.is_some_and(|total| all.len() as i64 > total.saturating_add(300));
                if repeated || overfull || seen.len() > MOST_PAGES {
                    return Err(Error::invalid(
                        "the listing never ends: the server repeats its pages",
                    )
                    .during(what));
                }
                token = Some(next);
            }
        }
        Err(Error::unavailable("the listing keeps changing, or its page tokens expire")
            .during(what))
    }
}

/// A page's rows. A page may leave an empty list out, but then it must look like a page.
pub fn items<'a>(page: Json<'a>, key: &str) -> Result<impl Iterator<Item = Json<'a>> + use<'a>> {
    if !page.has(key) && page.int("total_records") != Some(0) {
        return Err(Error::unavailable(format!("the reply lacks {key}")));
    }
    page.list(key)
}

/// A UUID with a slash must be encoded twice. Joining it to a path is the second time.
pub fn uuid(uuid: &str) -> String {
    if uuid.contains('/') { http::encode(uuid) } else { uuid.to_owned() }
}

/// Zoom's own code says more than the status, which can be 200 for an error.
pub fn dialect(status: u16, body: Json) -> Option<Error> {
    let in_xml = |tag: &str| {
        Some(body.as_str()?.split_once(&format!("<{tag}>"))?.1.split_once('<')?.0.trim())
    };
    let code = body.int("code").or_else(|| in_xml("code")?.parse().ok());
    let said = body.str("message").or_else(|| in_xml("message"));
    if status < 300 && (code.is_none() || said.is_none()) {
        return None;
    }
    let words = said.unwrap_or_default().to_lowercase();
    let kind = match (status, code) {
        (429, _) | (_, Some(429)) => ErrorKind::RateLimited,
        (500.., _) => ErrorKind::Unavailable,
        (_, Some(4711 | 3161)) => ErrorKind::NotCovered,
        (_, Some(4700)) if words.contains("scope") => ErrorKind::NotCovered,
        (_, Some(200)) if words.contains("paid") || words.contains("plan") => ErrorKind::NotCovered,
        (_, Some(124)) => ErrorKind::Unauthorized,
        (_, Some(12702)) => ErrorKind::TooOld,
        (_, Some(3001 | 3301)) => ErrorKind::NotFound,
        // Any other 404, such as for the user, says nothing about the item.
        (404 | 410, Some(_)) => ErrorKind::Rejected,
        (..300, _) | (404 | 410, None) => ErrorKind::Unavailable,
        _ => kind_of_status(status),
    };
    let error = Error::reply(kind, status, said);
    if kind == ErrorKind::RateLimited && words.contains("daily") {
        let now = Timestamp::now();
        return Some(error.until(now + (DAY - now.unix() % DAY)));
    }
    Some(error)
}
