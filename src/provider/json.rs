//! Forgiving access to a provider's JSON: null, `""` and absent are all unknown, and a number
//! may come as a string or the reverse.

use std::borrow::Cow;

use regex_lite::{Captures, Regex};

use super::error::{Error, Result};
use super::tape::{self, Node, Value};
use crate::model::Timestamp;

/// Each item of a list becomes a record in memory.
const LONGEST_LIST: usize = 50_000;

static NULL: Node = Node::of(Value::Null);

/// A value, and what it contains.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    node: &'a Node<'a>,
    contents: &'a [Node<'a>],
}

/// Parses a reply and passes it on, or passes `None` if it is not JSON. Nesting is limited to
/// the parser's 128 levels.
pub fn with_parsed<T>(body: &[u8], then: impl FnOnce(Option<Json>) -> T) -> T {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let text = str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Cow::Borrowed);
    if let Some(nodes) = tape::parse(&text) {
        return then(values(&nodes).next());
    }
    let mended = mend_surrogates(&text);
    then(values(&tape::parse(&mended).unwrap_or_default()).next())
}

/// Passes text on as a JSON string.
pub fn with_text<T>(text: &str, then: impl FnOnce(Json) -> T) -> T {
    then(Json { node: &Node::of(Value::Text(text.into())), contents: &[] })
}

/// The values that follow each other in `nodes`.
fn values<'a>(mut nodes: &'a [Node<'a>]) -> impl Iterator<Item = Json<'a>> {
    std::iter::from_fn(move || {
        let (node, contents) = nodes.split_off(..nodes.first()?.extent())?.split_first()?;
        Some(Json { node, contents })
    })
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
    pub(super) fn value(self) -> &'a Value<'a> {
        &self.node.value
    }

    /// Its name, if it is a member of an object.
    pub(super) fn key(self) -> &'a str {
        &self.node.key
    }

    /// The elements of a list, or the members of an object.
    pub(super) fn children(self) -> impl Iterator<Item = Self> {
        values(self.contents)
    }

    pub fn get(self, key: &str) -> Self {
        let member = self.is_object().then(|| self.children().find(|member| member.key() == key));
        member.flatten().unwrap_or(Self { node: &NULL, contents: &[] })
    }

    pub fn has(self, key: &str) -> bool {
        !self.get(key).is_null()
    }

    fn is_null(self) -> bool {
        matches!(self.value(), Value::Null)
    }

    pub fn is_object(self) -> bool {
        matches!(self.value(), Value::Object(_))
    }

    /// This value, if it is a string.
    pub fn as_str(self) -> Option<&'a str> {
        match self.value() {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_text(self) -> Option<String> {
        match self.value() {
            Value::Text(text) if !text.trim().is_empty() => Some(String::from(&**text)),
            Value::Number(_) => self.as_int().map(|number| number.to_string()),
            _ => None,
        }
    }

    fn as_int(self) -> Option<i64> {
        let float = |number: f64| (number.abs() < 9e15).then_some(number as i64);
        match self.value() {
            Value::Text(text) => {
                text.trim().parse().ok().or_else(|| float(text.trim().parse().ok()?))
            }
            Value::Number(number) => number.as_i64().or_else(|| float(number.as_f64()?)),
            _ => None,
        }
    }

    pub fn str(self, key: &str) -> Option<&'a str> {
        self.get(key).as_str().filter(|text| !text.trim().is_empty())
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
        if let Value::Bool(flag) = value.value() {
            return Some(*flag);
        }
        let word = self.str(key).and_then(|word| word.to_lowercase().parse().ok());
        word.or_else(|| Some(value.as_int()? != 0))
    }

    /// Epoch milliseconds or RFC 3339. A value that is there but is no time is an error.
    pub fn time(self, key: &str) -> Result<Option<Timestamp>> {
        let value = self.get(key);
        let time = match (value.as_int(), value.value()) {
            (Some(..=0), _) | (_, Value::Null) => return Ok(None),
            (Some(milliseconds), _) => Timestamp::from_unix(milliseconds.div_euclid(1000)),
            (None, Value::Text(text)) if text.trim().is_empty() => return Ok(None),
            (None, Value::Text(text)) => {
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
        match self.value() {
            Value::List(_) => self.bounded(),
            _ => Err(Error::unavailable("the reply is not a list")),
        }
    }

    /// The elements of an array that may be left out.
    pub fn list(self, key: &str) -> Result<impl Iterator<Item = Self> + use<'a>> {
        let list = self.get(key);
        match list.value() {
            Value::List(_) | Value::Null => Ok(list.bounded()?.filter(|item| !item.is_null())),
            _ => Err(Error::invalid(format!("{key} is not a list"))),
        }
    }

    fn bounded(self) -> Result<impl Iterator<Item = Self>> {
        if self.contents.len() > LONGEST_LIST && self.children().count() > LONGEST_LIST {
            let message = format!("a list has more than the limit of {LONGEST_LIST} items");
            return Err(Error::invalid(message));
        }
        Ok(self.children())
    }

    /// A copy that can be edited and sent back.
    pub fn to_owned_value(self) -> serde_json::Value {
        match self.value() {
            Value::Null => serde_json::Value::Null,
            Value::Bool(flag) => (*flag).into(),
            Value::Number(number) => number.clone().into(),
            Value::Text(text) => text.as_ref().into(),
            Value::List(_) => self.children().map(Self::to_owned_value).collect(),
            Value::Object(_) => {
                self.children().map(|member| (member.key(), member.to_owned_value())).collect()
            }
        }
    }
}

/// Zoom's history report has been seen to write `2026-07-23 17:51:22`, meaning UTC.
fn unzoned(text: &str) -> Option<Timestamp> {
    Timestamp::parse(&format!("{text}Z"))
}

/// The seconds from `start` to `end`, if both are known and in order.
pub fn seconds_between(start: Option<Timestamp>, end: Option<Timestamp>) -> Option<i64> {
    Some(end? - start?).filter(|seconds| *seconds >= 0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use serde_json::Value;

    use super::with_parsed;

    fn any_json() -> impl Strategy<Value = Value> {
        let text = || prop::collection::vec(any::<char>(), 0..4).prop_map(String::from_iter);
        let scalar = prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            any::<u64>().prop_map(Value::from),
            any::<i16>().prop_map(|eighths| Value::from(f64::from(eighths) / 8.0)),
            text().prop_map(Value::from),
        ];
        scalar.prop_recursive(4, 40, 5, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..5).prop_map(Value::from),
                prop::collection::vec((text(), inner), 0..5).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_document_is_read_whole_and_each_member_is_found(document in any_json()) {
            with_parsed(document.to_string().as_bytes(), |json| {
                let json = json.unwrap();
                assert_eq!(json.to_owned_value(), document);
                for (key, member) in document.as_object().into_iter().flatten() {
                    assert_eq!(json.get(key).to_owned_value(), *member);
                }
            });
        }
    }

    #[test]
    fn what_is_not_one_document_is_not_json() {
        for text in ["", "[1", "{} {}", "<html>", &"[".repeat(200)] {
            assert!(with_parsed(text.as_bytes(), |json| json.is_none()), "{text}");
        }
    }
}
