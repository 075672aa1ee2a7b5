//! Follows a listing's `Link` headers to its end.

use std::collections::HashSet;

use url::Url;

use super::client::{Client, is_refusal};
use crate::provider::http::Answer;
use crate::provider::json::Json;
use crate::provider::{Error, ErrorKind, Result, Session};
use crate::support::fingerprint;

/// The most that Webex allows. Its default is 10.
const PAGE_SIZE: &str = "100";
/// 200,000 rows of one listing, which is held in memory.
const MOST_PAGES: usize = 2000;

/// A listing to ask for.
pub struct List<'a> {
    /// Names the call in errors.
    pub what: &'static str,
    pub path: &'static str,
    pub query: &'a [(&'a str, &'a str)],
}

struct Page<T> {
    rows: Vec<T>,
    /// The next page, and what tells this one from all others of the listing.
    next: Option<(Url, String)>,
}

impl Client {
    /// Every row of a listing. Only the absence of a next link ends it: a page may be empty.
    pub(super) async fn all_pages<T>(
        &self,
        session: &Session,
        list: &List<'_>,
        read_row: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut url = self.url(&[list.path])?;
        url.query_pairs_mut().extend_pairs(list.query).append_pair("max", PAGE_SIZE);
        let (mut all, mut seen) = (Vec::new(), HashSet::new());
        loop {
            let decode = |answer: &Answer| read_page(answer, &url, &read_row);
            let page = match self.send(session, list.what, url.clone(), decode).await {
                // The first page was served, so this is no verdict on the listing.
                Err(error) if !seen.is_empty() && is_refusal(&error) => {
                    return Err(error.with_kind(ErrorKind::Unavailable));
                }
                page => page?,
            };
            all.extend(page.rows);
            let Some((next, mark)) = page.next else {
                return Ok(all);
            };
            if !seen.insert(mark) || seen.len() >= MOST_PAGES {
                let endless = "the listing never ends: the server repeats its pages";
                return Err(Error::invalid(endless).during(list.what));
            }
            url = next;
        }
    }
}

fn read_page<T>(
    answer: &Answer,
    url: &Url,
    read_row: impl Fn(Json) -> Result<T>,
) -> Result<Page<T>> {
    let items = answer.json.get("items");
    let rows: Vec<T> = items.elements()?.map(read_row).collect::<Result<_>>()?;
    let Some(target) = answer.headers("link").find_map(next_target) else {
        return Ok(Page { rows, next: None });
    };
    let next = next_url(url, target)?;
    let mark =
        if rows.is_empty() { fingerprint(next.as_str()) } else { fingerprint(items.raw(&[])) };
    Ok(Page { rows, next: Some((next, mark)) })
}

/// The target of the link whose relation is `next`, in a header as RFC 8288 has it.
fn next_target(header: &str) -> Option<&str> {
    header.split('<').skip(1).find_map(|link| {
        let (target, parameters) = link.split_once('>')?;
        let mut parameters = parameters.split(';').filter_map(|text| text.split_once('='));
        let (_, relations) =
            parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))?;
        let mut relations = relations.split(['"', ',', ' ', '\t']);
        relations.any(|relation| relation.eq_ignore_ascii_case("next")).then_some(target.trim())
    })
}

/// Where a link leads, if the token may go there. Links have held `max=null`, which Webex
/// then refuses, so a `max` that is no number is put right. The rest stays byte for byte.
fn next_url(current: &Url, target: &str) -> Result<Url> {
    let mut next = current
        .join(target)
        .map_err(|_| Error::invalid("the link to the next page is malformed"))?;
    if next.origin() != current.origin() {
        return Err(Error::invalid(
            "the link to the next page leads to another origin than webex.api_url",
        ));
    }
    let mut pairs: Vec<_> = next.query().unwrap_or_default().split('&').collect();
    let is_size =
        |pair: &str| pair.strip_prefix("max=").is_some_and(|size| size.parse::<u32>().is_ok());
    if !pairs.iter().any(|pair| is_size(pair)) {
        let size = format!("max={PAGE_SIZE}");
        pairs.retain(|pair| !pair.is_empty() && !pair.starts_with("max="));
        pairs.push(&size);
        let query = pairs.join("&");
        next.set_query(Some(&query));
    }
    Ok(next)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_link_is_found_in_any_spelling() {
        for (header, target) in [
            (r#"<a>; rel="next""#, Some("a")),
            ("<a>;REL=Next", Some("a")),
            (
                r#"<a>; rel="first", <b?x=1,2;3>; title="t"; rel="last next", <c>; rel=prev"#,
                Some("b?x=1,2;3"),
            ),
            ("<a>; rel=next, <b>; rel=prev", Some("a")),
            (r#"<a?rel=next>; rel="prev"; title="next""#, None),
            ("", None),
        ] {
            assert_eq!(next_target(header), target, "{header}");
        }
    }

    #[test]
    fn a_link_keeps_to_the_origin_and_gets_its_page_size_back() {
        let current: Url = "https://api.example/v1/meetings?max=100".parse().unwrap();
        for (target, query) in [
            (
                "https://api.example/v1/meetings?max=null&cursor=a%3D+b",
                Some("cursor=a%3D+b&max=100"),
            ),
            ("https://api.example:443/v1/meetings?max=5&cursor=1", Some("max=5&cursor=1")),
            ("/v1/meetings?cursor=1", Some("cursor=1&max=100")),
            ("http://api.example/v1/meetings", None),
            ("https://api.example:8443/v1/meetings", None),
            ("//other.example/v1/meetings", None),
            ("https://api.example@other.example/", None),
        ] {
            assert_eq!(
                next_url(&current, target).ok().as_ref().and_then(Url::query),
                query,
                "{target}"
            );
        }
    }
}
