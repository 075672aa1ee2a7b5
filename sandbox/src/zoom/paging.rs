//! Page tokens. Each holds an offset and an expiry, and fits only the listing that gave it.

use std::hash::{DefaultHasher, Hash, Hasher};

use chrono::Utc;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Call, invalid};
use crate::reply::Reply;

const DEFAULT_PAGE_SIZE: usize = 30;
const MAX_PAGE_SIZE: usize = 300;

/// The page asked for, with its rows under `key`.
pub(super) fn page<T, R: Serialize>(
    call: &Call,
    key: &str,
    items: &[T],
    row: impl Fn(&T) -> R,
) -> Result<Value, Reply> {
    let size = match call.request.param("page_size") {
        Some(text) => {
            text.parse().ok().filter(|size| *size > 0).ok_or_else(|| invalid("page_size"))?
        }
        None => DEFAULT_PAGE_SIZE,
    };
    let size = size.min(MAX_PAGE_SIZE).min(call.options.page_cap);
    let offset = match call.request.param("next_page_token").filter(|token| !token.is_empty()) {
        Some(token) => offset(call, &token).ok_or_else(|| invalid("next_page_token"))?,
        None => 0,
    };
    let next = offset.saturating_add(size);
    let expiry = now().saturating_add(call.options.page_token_lifetime.as_millis());
    Ok(json!({
        "page_size": size,
        "total_records": items.len(),
        "next_page_token": if next < items.len() { token(call, next, expiry) } else { String::new() },
        key: items.iter().skip(offset).take(size).map(row).collect::<Vec<_>>(),
    }))
}

fn token(call: &Call, offset: usize, expiry: u128) -> String {
    let filters = ["type", "from", "to"].map(|name| call.request.param(name));
    let mut hasher = DefaultHasher::new();
    (call.user_index, &call.request.path, filters, offset, expiry).hash(&mut hasher);
    format!("{offset:x}Z{expiry:x}Z{:x}", hasher.finish())
}

fn offset(call: &Call, sent: &str) -> Option<usize> {
    let mut parts = sent.split('Z');
    let offset = usize::from_str_radix(parts.next()?, 16).ok()?;
    let expiry = u128::from_str_radix(parts.next()?, 16).ok()?;
    (now() < expiry && sent == token(call, offset, expiry)).then_some(offset)
}

fn now() -> u128 {
    Utc::now().timestamp_millis().unsigned_abs().into()
}
