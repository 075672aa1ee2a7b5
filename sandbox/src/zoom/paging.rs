//! Page tokens. Each holds an offset and an expiry, and fits only the listing that gave it.

use std::hash::{DefaultHasher, Hash, Hasher};

use chrono::Utc;
use serde::Serialize;
use serde_json::{Value, json};

use super::call::Query;
use super::errors::invalid;
use crate::reply::Reply;

const DEFAULT_PAGE_SIZE: usize = 30;
const MAX_PAGE_SIZE: usize = 300;

/// How one listing is cut into pages.
pub(super) struct Pager<'a> {
    pub query: Query<'a>,
    pub largest: usize,
    /// Whether a page begins with the last row of the one before.
    pub overlaps: bool,
}

impl<'a> Pager<'a> {
    pub fn new(query: Query<'a>) -> Self {
        Self { query, largest: MAX_PAGE_SIZE, overlaps: false }
    }

    /// The page asked for, with its rows under `key`.
    pub fn page<T, R: Serialize>(
        &self,
        key: &str,
        items: &[T],
        row: impl Fn(&T) -> R,
    ) -> Result<Value, Reply> {
        let options = &self.query.world.options;
        let size = match self.query.param("page_size") {
            Some(text) => {
                text.parse().ok().filter(|size| *size > 0).ok_or_else(|| invalid("page_size"))?
            }
            None => DEFAULT_PAGE_SIZE,
        };
        let size = size.min(self.largest).min(options.page_cap);
        let offset = match self.query.param("next_page_token").filter(|token| !token.is_empty()) {
            Some(token) => self.offset(&token).ok_or_else(|| invalid("next_page_token"))?,
            None => 0,
        };
        let end = offset.saturating_add(size);
        let next = if self.overlaps && size > 1 { end - 1 } else { end };
        let expiry = now().saturating_add(options.page_token_lifetime.as_millis());
        Ok(json!({
            "page_size": size,
            "total_records": items.len(),
            "next_page_token": if end < items.len() { self.token(next, expiry) } else { String::new() },
            key: items.iter().skip(offset).take(size).map(row).collect::<Vec<_>>(),
        }))
    }

    fn token(&self, offset: usize, expiry: u128) -> String {
        let filters = ["type", "from", "to", "status", "date_type", "meeting_type"]
            .map(|name| self.query.param(name));
        let mut hasher = DefaultHasher::new();
        (self.query.caller, &self.query.request.path, filters, offset, expiry).hash(&mut hasher);
        format!("{offset:x}Z{expiry:x}Z{:x}", hasher.finish())
    }

    fn offset(&self, sent: &str) -> Option<usize> {
        let mut parts = sent.split('Z');
        let offset = usize::from_str_radix(parts.next()?, 16).ok()?;
        let expiry = u128::from_str_radix(parts.next()?, 16).ok()?;
        (now() < expiry && sent == self.token(offset, expiry)).then_some(offset)
    }
}

fn now() -> u128 {
    Utc::now().timestamp_millis().unsigned_abs().into()
}
