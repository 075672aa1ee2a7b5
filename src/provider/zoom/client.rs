//! What all of Zoom's API calls share: paths, paging and limits.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use reqwest::Method;

use super::endpoints::{Endpoint, Refusal};
use super::errors;
use super::settings::Settings;
use crate::model::{ConnectedBy, Licence, Timestamp};
use crate::provider::http::{self, Call, Class, Http};
use crate::provider::json::Json;
use crate::provider::{Error, ErrorKind, Result, Session, Traffic};
use crate::support::fingerprint;

pub const NAME: &str = "zoom";
const MOST_RESTARTS: u32 = 3;
/// 300,000 rows of one listing, which is held in memory.
const MOST_PAGES: usize = 1000;

pub struct Client {
    pub settings: RwLock<Arc<Settings>>,
    pub http: Http,
    pub reports: Mutex<ReportUse>,
}

/// What this process has learnt about the account's reports.
#[derive(Default)]
pub struct ReportUse {
    /// When the report of all meetings was last refused.
    pub refused_at: Option<Timestamp>,
    /// A day since 1970, and the requests for single hosts' reports made on it.
    pub spent: (i64, usize),
}

impl Client {
    pub fn new(settings: Settings, traffic: Arc<Traffic>) -> Self {
        let http = Http::new(NAME, errors::api, traffic, settings.requests_per_second);
        Self { settings: RwLock::new(Arc::new(settings)), http, reports: Mutex::default() }
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    pub async fn get<T>(
        &self,
        session: &Session,
        endpoint: Endpoint,
        path: &[&str],
        query: &[(&str, &str)],
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        let url = http::join(&self.settings().api_url, &[&["v2"], path].concat())?;
        let request = self.http.traffic.request(Method::GET, url)?.query(query);
        // Users' own grants keep to one rate for all of their account's calls.
        let own_grant = session.connection == ConnectedBy::User;
        let class = if own_grant { Class::ALL } else { endpoint.class };
        let call = Call::new(endpoint.what, request).in_class(class);
        let is_plan = match endpoint.refusal {
            Refusal::Plan => true,
            Refusal::PlanIfBasic => session.licence == Some(Licence::Basic),
            Refusal::Item => false,
        };
        match self.http.api(session, call, |answer| decode(answer.json)).await {
            Err(error) if is_plan && error.is(ErrorKind::Forbidden) => {
                Err(error.with_kind(ErrorKind::NotCovered))
            }
            // The item's host has left the account.
            Err(error)
                if !own_grant
                    && endpoint.refusal != Refusal::Plan
                    && matches!(error.code(), Some(1001 | 1010)) =>
            {
                Err(error.with_kind(ErrorKind::NotServed))
            }
            other => other,
        }
    }

    /// Follows `next_page_token` to the end without pausing, since a token lasts 15 minutes.
    /// Starts again if one expires anyway, or if the total changes and so rows have shifted.
    pub async fn all_pages<T>(
        &self,
        session: &Session,
        endpoint: Endpoint,
        path: &[&str],
        query: &[(&str, &str)],
        decode: impl Fn(Json) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        let (what, page_size) = (endpoint.what, endpoint.page_size.to_string());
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
                let mut query = [query, &[("page_size", &page_size)]].concat();
                query.extend(token.as_deref().map(|token| ("next_page_token", token)));
                let (items, total, next) =
                    match self.get(session, endpoint, path, &query, &read).await {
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
                let overfull = total.is_some_and(|total| {
                    all.len() as i64 > total.saturating_add(endpoint.page_size.into())
                });
                if repeated || overfull {
                    let endless = "the listing never ends: the server repeats its pages";
                    return Err(Error::invalid(endless).during(what));
                }
                if seen.len() > MOST_PAGES {
                    let long = format!("the listing has over {MOST_PAGES} pages, too many to hold");
                    return Err(Error::invalid(long).during(what));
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

/// How paths name the session's user. A user's own token may only say `me`.
pub fn user(session: &Session) -> &str {
    match session.connection {
        ConnectedBy::User => "me",
        ConnectedBy::Account => &session.user_id,
    }
}
