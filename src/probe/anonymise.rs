//! Makes replies fit to publish. A value stays only where we know its field to be harmless and
//! the value is of the form that we expect. Everything else gets a stand-in of the same type.

use std::collections::{HashMap, HashSet};

use serde_json::{Map, Value};

use super::compare::mismatch;
use crate::provider::Shape;

const LONGEST_FIELD_NAME: usize = 48;
/// Stand-ins for numbers start here, well clear of any provider's codes.
const FIRST_NUMBER: usize = 900_001;

/// Equal values get equal stand-ins, so that the replies still refer to each other.
pub struct Anonymiser {
    serials: HashMap<String, usize>,
    /// Every word of every string in the replies, in lower case.
    words: HashSet<String>,
}

impl Anonymiser {
    pub fn new<'a>(replies: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut words = HashSet::new();
        replies.into_iter().for_each(|reply| collect_words(reply, &mut words));
        Self { serials: HashMap::new(), words }
    }

    /// `shape` is `None` for what we have never seen.
    pub fn clean(&mut self, shape: Option<Shape>, value: &Value) -> Value {
        match value {
            Value::Array(items) => {
                let item_shape = match shape {
                    Some(Shape::List(item)) => Some(*item),
                    _ => None,
                };
                items.iter().map(|item| self.clean(item_shape, item)).collect()
            }
            Value::Object(members) => self.clean_object(shape, members).into(),
            _ if shape.is_some_and(|shape| is_harmless(shape, value)) => value.clone(),
            Value::Null => Value::Null,
            Value::Bool(_) => false.into(),
            Value::Number(number) if number.is_f64() => {
                (self.number(&number.to_string()) as f64 + 0.5).into()
            }
            Value::Number(number) => self.number(&number.to_string()).into(),
            Value::String(text) => self.text(text).into(),
        }
    }

    fn clean_object(
        &mut self,
        shape: Option<Shape>,
        members: &Map<String, Value>,
    ) -> Map<String, Value> {
        let fields = match shape {
            Some(Shape::Object(fields) | Shape::Page(fields)) => fields,
            _ => &[],
        };
        let clean = |(key, value): (&String, &Value)| {
            let known = fields.iter().find(|field| field.name == key).map(|field| field.shape);
            let key = if known.is_some() || self.is_field_name(key) {
                key.clone()
            } else {
                format!("key-{}", self.serial(key))
            };
            (key, self.clean(known, value))
        };
        members.iter().map(clean).collect()
    }

    /// An object can be keyed by data, such as addresses, names or ids. A programmer's name is
    /// made of words, and is not itself a value anywhere.
    fn is_field_name(&self, key: &str) -> bool {
        let pairs = || key.as_bytes().windows(2);
        let humps = pairs().filter(|it| it[0].is_ascii_lowercase() && it[1].is_ascii_uppercase());
        let numbers = pairs().filter(|it| !it[0].is_ascii_digit() && it[1].is_ascii_digit());
        let mut parts = key.split(|c: char| c == '_' || c.is_ascii_uppercase());
        key.len() <= LONGEST_FIELD_NAME
            && key.starts_with(|c: char| c.is_ascii_lowercase())
            && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && key.chars().filter(char::is_ascii_digit).count() <= 3
            && numbers.count() <= 1
            && humps.count() * 4 <= key.len()
            && parts.all(|part| part.len() <= 16)
            && !self.words.contains(&key.to_lowercase())
    }

    fn serial(&mut self, original: &str) -> usize {
        let next = self.serials.len();
        *self.serials.entry(original.to_owned()).or_insert(next)
    }

    fn number(&mut self, original: &str) -> usize {
        FIRST_NUMBER + self.serial(original)
    }

    fn text(&mut self, original: &str) -> String {
        if original.is_empty() {
            return String::new();
        }
        let number = self.number(original);
        let has_digit = original.contains(|c: char| c.is_ascii_digit());
        if original.chars().all(|c| c.is_ascii_digit()) {
            number.to_string()
        } else if has_digit
            && original.chars().all(|c| c.is_ascii_digit() || "-+/:. TZ".contains(c))
        {
            // The layout of a time in a form that we do not read is what a bug report needs.
            original.replace(|c: char| c.is_ascii_digit(), "0")
        } else if original.contains("://") {
            format!("https://link.invalid/{number}")
        } else if original.contains('@') {
            format!("{number}@address.invalid")
        } else {
            format!("text-{number}")
        }
    }
}

fn is_harmless(shape: Shape, value: &Value) -> bool {
    !matches!(shape, Shape::Text | Shape::Number | Shape::TextOrNumber)
        && mismatch(shape, value).is_none()
}

fn collect_words(value: &Value, words: &mut HashSet<String>) {
    match value {
        Value::String(text) => {
            let text = text.to_lowercase();
            // A link's path and query are made of programmers' words.
            if !text.contains("://") {
                let parts = text.split(|c: char| !c.is_alphanumeric() && c != '_');
                words.extend(parts.map(str::to_owned));
            }
        }
        Value::Array(items) => items.iter().for_each(|item| collect_words(item, words)),
        Value::Object(members) => members.values().for_each(|value| collect_words(value, words)),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::provider::shape::required;

    const MEETING: Shape = Shape::Object(&[
        required("id", Shape::Number),
        required("host", Shape::Text),
        required("duration", Shape::Count),
        required("start", Shape::Time),
        required("state", Shape::Word(&["ended"])),
    ]);

    fn cleaned(reply: &Value) -> Value {
        Anonymiser::new([reply]).clean(Some(MEETING), reply)
    }

    #[test]
    fn only_known_fields_in_their_known_form_stay() {
        let harmless = json!({"duration": 30, "start": "2026-03-01T09:30:00Z", "state": "ended"});
        assert_eq!(cleaned(&harmless), harmless);
        assert_eq!(
            cleaned(&json!({
                "id": 8_504_112, "host": "ann@example.com", "duration": "Ann's", "state": "Ann's",
                "start": "01/03/2026 09:30",
                "new": [{"duration": 4711, "number": "8504112", "at": 51.5, "ill": true, "no": null}],
            })),
            json!({
                "id": 900_001, "host": "900002@address.invalid", "duration": "text-900003",
                "state": "text-900003", "start": "00/00/0000 00:00",
                "new": [
                    {"duration": 900_005, "number": "900001", "at": 900_006.5, "ill": false, "no": null},
                ],
            })
        );
    }

    #[test]
    fn a_key_that_is_data_is_replaced() {
        let is_kept =
            |key: &str| cleaned(&json!({"host": "alee@example.com", key: 1})).get(key).is_some();
        for key in ["h323_password", "parentMeetingUUID", "allow720p", "videoBestFit", "jid"] {
            assert!(is_kept(key), "{key}");
        }
        for key in
            ["b@example.com", "Ann Lee", "Ann", "alee", "8504112", "u85041", "xKqPzRtWmB", "a1b2"]
        {
            assert!(!is_kept(key), "{key}");
        }
    }
}
