//! Query parameters, and the paging that they ask for.

use super::errors::invalid;
use crate::reply::Reply;
use crate::time::Time;
use crate::{Options, Request};

/// The page size that the description gives for recordings; it gives none for history.
const DEFAULT_PAGE_SIZE: usize = 10;

/// Sorts by `start` and keeps the page asked for. Pages are numbered in the capped size.
pub(super) fn page<'a, T>(
    items: impl Iterator<Item = &'a T>,
    start: impl Fn(&T) -> Time,
    options: &Options,
    request: &Request,
) -> Result<Vec<&'a T>, Reply> {
    let positive = |text: &str| text.parse::<usize>().ok().filter(|number| *number > 0);
    let size = optional(request, "pageSize", positive)?.unwrap_or(DEFAULT_PAGE_SIZE);
    let size = size.min(options.page_cap);
    let number = optional(request, "pageNumber", positive)?.unwrap_or(1);
    let ascending = one_of(request, "order", &["asc", "desc"])? == Some("asc");
    let mut items: Vec<_> = items.collect();
    items.sort_by_key(|item| start(item));
    if !(ascending && options.honour_order) {
        items.reverse();
    }
    Ok(items.into_iter().skip((number - 1).saturating_mul(size)).take(size).collect())
}

/// A parameter that may be absent but not malformed.
pub(super) fn optional<T>(
    request: &Request,
    name: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Reply> {
    request.param(name).map(|text| parse(&text).ok_or_else(|| invalid(name))).transpose()
}

pub(super) fn one_of<'a>(
    request: &Request,
    name: &str,
    values: &[&'a str],
) -> Result<Option<&'a str>, Reply> {
    optional(request, name, |text| values.iter().copied().find(|value| *value == text))
}
