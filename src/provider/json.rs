//! Forgiving access to a provider's JSON: null, `""` and absent are all unknown, and a number
//! may come as a string or the reverse.

use std::borrow::Cow;

use regex_lite::{Captures, Regex};
use serde_json_borrow::Value;

use super::error::{Error, Result};
use crate::model::Timestamp;

/// Each item of a list becomes a record in memory.
const LONGEST_LIST: usize = 50_000;

#[derive(Clone, Copy)]
pub struct Json<'a>(pub(super) &'a Value<'a>);

/// Parses a reply and passes it on, or passes `None` if it is not JSON. Nesting is limited to
/// the parser's 128 levels.
pub fn with_parsed<T>(body: &[u8], then: impl FnOnce(Option<Json>) -> T) -> T {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let text = str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Cow::Borrowed);
    if let Ok(value) = serde_json::from_str(&text) {
        return then(Some(Json(&value)));
    }
    let mended = mend_surrogates(&text);
    then(serde_json::from_str(&mended).ok().as_ref().map(Json))
}

/// A title cut off in the middle of an emoji must not cost its whole page.
fn mend_surrogates(text: &str) -> Cow<'_, str> {
    let escapes = Regex::new(r"(?i)\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f]\w\w)");
    match escapes {
        Ok(escapes) if text.contains("\\ud") || text.contains("\\uD") => {
            escapes.replace_all(text, |found: &Captures| {
                found.get(1).map_or_else(|| found[0].to_owned(), |_| "\u{fffd}".into())
            })
        }
        _ => text.into(),
    }
}

impl<'a> Json<'a> {
    pub fn get(self, key: &str) -> Self {
        Self(self.0.as_object().and_then(|object| object.get(key)).unwrap_or(&Value::Null))
    }

    pub fn has(self, key: &str) -> bool {
        !self.get(key).0.is_null()
    }

    pub fn is_object(self) -> bool {
        self.0.is_object()
    }

    /// This value, if it is a string.
    pub fn as_str(self) -> Option<&'a str> {
        self.0.as_str()
    }

    pub fn as_text(self) -> Option<String> {
        match self.0 {
            Value::Str(text) if !text.trim().is_empty() => Some(text.to_string()),
            Value::Number(_) => self.as_int().map(|number| number.to_string()),
            _ => None,
        }
    }

    fn as_int(self) -> Option<i64> {
        let float = |number: f64| (number.abs() < 9e15).then_some(number as i64);
        match self.0 {
            Value::Str(text) => {
                text.trim().parse().ok().or_else(|| float(text.trim().parse().ok()?))
            }
            other => other.as_i64().or_else(|| float(other.as_f64()?)),
        }
    }

    pub fn str(self, key: &str) -> Option<&'a str> {
        self.get(key).0.as_str().filter(|text| !text.trim().is_empty())
    }

    pub fn text(self, key: &str) -> Option<String> {
        self.get(key).as_text()
    }

    /// Text that names something, so that space around it is noise.
    pub fn id(self, key: &str) -> Option<String> {
        self.text(key).map(|id| if id.trim().len() == id.len() { id } else { id.trim().to_owned() })
    }

    pub fn required_id(self, key: &str) -> Result<String> {
        self.id(key).ok_or_else(|| Error::invalid(format!("the item has no {key}")))
    }

    /// The non-empty values of `keys`, joined by spaces.
    pub fn full_name(self, keys: [&str; 2]) -> Option<String> {
        keys.into_iter()
            .filter_map(|key| self.id(key))
            .reduce(|first, last| format!("{first} {last}"))
    }

    pub fn int(self, key: &str) -> Option<i64> {
        self.get(key).as_int()
    }

    /// For sizes, counts and ids, where 0 stands for unknown.
    pub fn positive(self, key: &str) -> Option<i64> {
        self.int(key).filter(|number| *number > 0)
    }

    pub fn flag(self, key: &str) -> Option<bool> {
        let value = self.get(key);
        let word = || self.str(key)?.to_lowercase().parse().ok();
        value.0.as_bool().or_else(word).or_else(|| Some(value.as_int()? != 0))
    }

    /// Epoch milliseconds or RFC 3339. A value that is there but is no time is an error.
    pub fn time(self, key: &str) -> Result<Option<Timestamp>> {
        let value = self.get(key);
        let time = match (value.as_int(), value.0) {
            (Some(..=0), _) | (_, Value::Null) => return Ok(None),
            (Some(milliseconds), _) => Timestamp::from_unix(milliseconds.div_euclid(1000)),
            (None, Value::Str(text)) if text.trim().is_empty() => return Ok(None),
            (None, Value::Str(text)) => {
                Timestamp::parse(text.trim()).or_else(|| unzoned(text.trim()))
            }
            (None, _) => None,
        };
        time.map(Some).ok_or_else(|| Error::invalid(format!("{key} is not a time")))
    }

    /// As [`Self::time`], where a bad value matters no more than a missing one.
    pub fn time_if_valid(self, key: &str) -> Option<Timestamp> {
        self.time(key).ok().flatten()
    }

    /// The elements of this array. Anything else is a garbled reply, not an empty list.
    pub fn elements(self) -> Result<impl Iterator<Item = Self>> {
        let items =
            self.0.as_array().ok_or_else(|| Error::unavailable("the reply is not a list"))?;
        Ok(bounded(items)?.iter().map(Self))
    }

    /// The elements of an array that may be left out.
    pub fn list(self, key: &str) -> Result<impl Iterator<Item = Self> + use<'a>> {
        let items = match self.get(key).0 {
            Value::Array(items) => items.as_slice(),
            Value::Null => &[],
            _ => return Err(Error::invalid(format!("{key} is not a list"))),
        };
        Ok(bounded(items)?.iter().filter(|item| !item.is_null()).map(Self))
    }

    /// A copy that can be edited and sent back.
    pub fn to_owned_value(self) -> serde_json::Value {
        self.0.into()
    }
}

/// Zoom's history report has been seen to write `2026-07-23 17:51:22`, meaning UTC.
fn unzoned(text: &str) -> Option<Timestamp> {
    Timestamp::parse(&format!("{text}Z"))
}

fn bounded<T>(items: &[T]) -> Result<&[T]> {
    let too_long =
        || Error::invalid(format!("a list has more than the limit of {LONGEST_LIST} items"));
    Some(items).filter(|items| items.len() <= LONGEST_LIST).ok_or_else(too_long)
}

/// The seconds from `start` to `end`, if both are known and in order.
pub fn seconds_between(start: Option<Timestamp>, end: Option<Timestamp>) -> Option<i64> {
    Some(end? - start?).filter(|seconds| *seconds >= 0)
}
