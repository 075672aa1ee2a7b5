//! Reads a listing of numbered pages that may be capped in silence and may shift meanwhile.
//!
//! Only an empty page ends the listing. The walk moves from one *anchor* page to the next:
//! it reads the next anchor, then the pages between them in parallel, and the old anchor once
//! more. If the old anchor is unchanged, no row moved while the pages before it were read. If
//! it changed, those pages are read again one by one, where each re-read catches the rows that
//! slid back into it. Strides grow with the listing, so a long one pays little for the checks.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};

use crate::provider::http::Checksum;
use crate::provider::{Error, Listed, Pages, Query, Result};

pub const PAGE_SIZE: usize = 100;
const LONGEST_STRIDE: u32 = 32;
/// Further pages with nothing new on them, before the server is taken to be repeating itself.
const MOST_REPEATS: u32 = 5;
const MOST_RESTARTS: u32 = 3;
/// Ten million rows for one user: past this, the server is making them up.
const MOST_PAGES: u32 = 100_000;

pub struct PageRequest {
    pub number: u32,
    pub checksum: Arc<Checksum>,
    /// The pager does not rely on an empty answer alone, so a 404 needs no proof.
    pub tentative: bool,
}

type Enough<'a, T> = dyn Fn(&[Listed<T>]) -> bool + Sync + 'a;

/// Also the position that a walk resumes from.
#[derive(Serialize, Deserialize)]
struct Anchor {
    page: u32,
    /// The anchor before this one.
    previous: u32,
    ids: Vec<u64>,
    checksum: Option<u64>,
    /// The page may be full, so a row could slide into it from the next.
    full: bool,
}

pub struct Pager<'a, T, F> {
    fetch: F,
    query: &'a Query,
    out: Pages<T>,
    seen: HashSet<u64>,
    /// The most rows that the server has put on a page.
    cap: usize,
    /// The same, over all listings and users.
    longest_page: &'a AtomicUsize,
    position: Option<String>,
    /// The caller has what it needs if this holds for a page.
    enough: Option<&'a Enough<'a, T>>,
    satisfied: bool,
    /// An empty page is a 404, which an outage gives too.
    ends_with_404: bool,
}

impl<'a, T, F, Fut> Pager<'a, T, F>
where
    F: Fn(PageRequest) -> Fut + Copy,
    Fut: Future<Output = Result<Vec<Listed<T>>>>,
{
    pub fn new(fetch: F, query: &'a Query, out: Pages<T>, longest_page: &'a AtomicUsize) -> Self {
        Self {
            longest_page,
            fetch,
            query,
            out,
            seen: HashSet::new(),
            cap: 0,
            position: None,
            enough: None,
            satisfied: false,
            ends_with_404: false,
        }
    }

    pub fn until(self, enough: &'a Enough<'a, T>) -> Self {
        Self { enough: Some(enough), ..self }
    }

    pub fn ending_with_404(self) -> Self {
        Self { ends_with_404: true, ..self }
    }

    pub async fn walk(mut self) -> Result<()> {
        let saved = self.query.position.as_deref().and_then(|text| serde_json::from_str(text).ok());
        let mut anchor = match saved {
            Some(anchor) => anchor,
            None => self.anchor_at(1, 0).await?,
        };
        let mut longest = LONGEST_STRIDE;
        let (mut repeats, mut restarts, mut furthest) = (0, 0, anchor.page);
        while !anchor.ids.is_empty() && !self.satisfied {
            self.position = serde_json::to_string(&anchor).ok();
            let stride =
                if self.enough.is_some() { 1 } else { (anchor.page / 3).clamp(1, longest) };
            let known = self.seen.len();
            let next = self.anchor_at(anchor.page + stride, anchor.page).await?;
            if next.ids.is_empty() && stride > 1 {
                longest = stride / 2;
                continue;
            }
            if !next.ids.is_empty() && next.page > furthest {
                furthest = next.page;
                repeats = if self.seen.len() == known { repeats + 1 } else { 0 };
                if repeats >= MOST_REPEATS || furthest > MOST_PAGES {
                    return Err(Error::invalid(
                        "the listing never ends: the server repeats its pages",
                    ));
                }
            }
            let leapt = anchor.previous + 1 < anchor.page;
            if next.ids.is_empty() && !anchor.full && !leapt {
                break;
            }
            let again = self.read_from(&anchor, next.page).await?;
            let next = if next.ids.is_empty() && self.ends_with_404 {
                // The API has just answered, so a second 404 is its own.
                self.anchor_at(next.page, next.previous).await?
            } else {
                next
            };
            anchor = if again == anchor.ids {
                next
            } else if !again.iter().any(|id| anchor.ids.contains(id)) {
                restarts += 1;
                if restarts > MOST_RESTARTS {
                    return Err(Error::unavailable("the listing keeps changing while it is read"));
                }
                self.anchor_at(1, 0).await?
            } else if leapt {
                longest = 1;
                let back = self.anchor_at(anchor.previous, anchor.previous - 1).await?;
                if back.ids.is_empty() { self.anchor_at(1, 0).await? } else { back }
            } else {
                next
            };
        }
        Ok(())
    }

    async fn anchor_at(&mut self, page: u32, previous: u32) -> Result<Anchor> {
        let checksum = Checksum::expecting(None);
        let tentative = page > 1;
        let request = PageRequest { number: page, checksum: checksum.clone(), tentative };
        let items = (self.fetch)(request).await?;
        self.satisfied = self.enough.is_some_and(|enough| enough(&items));
        let longest_page = self.longest_page.fetch_max(items.len(), Ordering::Relaxed);
        // A first page shows no cap by itself. The next pass covers a recent listing anyway.
        let cap = match (page, self.query.is_repeated) {
            (1, true) => PAGE_SIZE,
            (1, false) => longest_page,
            _ => self.cap,
        };
        let full = items.len() >= cap.min(PAGE_SIZE);
        self.cap = self.cap.max(items.len());
        Ok(Anchor {
            page,
            previous,
            full,
            checksum: checksum.received(),
            ids: self.deliver(items).await?,
        })
    }

    /// Reads an anchor's page again, and those after it up to but not including `end`. Returns
    /// the ids that the anchor's page now has.
    async fn read_from(&mut self, anchor: &Anchor, end: u32) -> Result<Vec<u64>> {
        let (checksum, mut first_ids) = (Checksum::expecting(anchor.checksum), None);
        let ask = |number| {
            let is_anchor = number == anchor.page;
            let checksum = if is_anchor { checksum.clone() } else { Checksum::expecting(None) };
            PageRequest { number, checksum, tentative: false }
        };
        let mut numbers = anchor.page..end;
        while !numbers.is_empty() {
            // Each batch ends before any of it is sent on: a request left waiting here would
            // hold a slot that the receiver may need in order to take the next page.
            let batch = numbers.by_ref().take(self.query.width.get());
            for items in try_join_all(batch.map(ask).map(self.fetch)).await? {
                let ids = self.deliver(items).await?;
                first_ids.get_or_insert(ids);
            }
        }
        let unchanged = anchor.checksum.is_some() && checksum.received() == anchor.checksum;
        Ok(if unchanged { anchor.ids.clone() } else { first_ids.unwrap_or_default() })
    }

    async fn deliver(&mut self, mut items: Vec<Listed<T>>) -> Result<Vec<u64>> {
        let ids = items.iter().map(digest).collect();
        items.retain(|item| self.seen.insert(digest(item)));
        if !items.is_empty() {
            self.out.send(items, self.position.take()).await?;
        }
        Ok(ids)
    }
}

fn digest<T>(item: &Listed<T>) -> u64 {
    let mut hasher = DefaultHasher::new();
    item.source_id.hash(&mut hasher);
    hasher.finish()
}
