//! How a reply differs from what we assume. A field that we never read is no difference.

use chrono::{NaiveDate, NaiveDateTime};
use serde::Serialize;
use serde_json::Value;

use crate::model::Timestamp;
use crate::provider::Shape;

/// The year 1973. A smaller number is most likely in seconds.
const LEAST_MILLISECONDS: i64 = 100_000_000_000;
const LONGEST_WORD: usize = 32;

#[derive(Debug, PartialEq, Serialize)]
pub struct Difference {
    /// Such as `meetings[].start_time`. Every name in it is one of ours.
    pub field: String,
    #[serde(flatten)]
    pub how: How,
}

#[derive(Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum How {
    Missing,
    OtherType {
        expected: &'static str,
        found: &'static str,
    },
    /// The value is given if it is a single word or number.
    UnknownValue {
        value: Option<String>,
    },
}

impl Difference {
    /// Holds nothing from the reply.
    pub fn in_general(&self) -> String {
        let field = if self.field.is_empty() { "the reply" } else { &self.field };
        match self.how {
            How::Missing => format!("{field} is missing"),
            How::OtherType { expected, found } => {
                format!("{field} has another type: {found}, not {expected}")
            }
            How::UnknownValue { .. } => format!("{field} has an unknown value"),
        }
    }

    pub fn in_full(&self) -> String {
        match &self.how {
            How::UnknownValue { value: Some(value) } => format!("{}: {value}", self.in_general()),
            _ => self.in_general(),
        }
    }
}

/// Each field is named once for each way that it differs, however many rows share that.
pub fn differences(shape: Shape, reply: &Value) -> Vec<Difference> {
    let mut found = Vec::new();
    visit(shape, reply, "", &mut found);
    found
}

fn visit(shape: Shape, value: &Value, path: &str, found: &mut Vec<Difference>) {
    match (shape, value) {
        (Shape::List(row), Value::Array(rows)) => {
            let path = format!("{path}[]");
            rows.iter().for_each(|value| visit(*row, value, &path, found));
        }
        (Shape::Object(fields) | Shape::Page(fields), Value::Object(_)) => {
            for field in fields {
                let dot = if path.is_empty() { "" } else { "." };
                let path = format!("{path}{dot}{}", field.name);
                match &value[field.name] {
                    Value::Null if (field.is_optional)(value) => {}
                    Value::Null => add(found, &path, How::Missing),
                    member => visit(field.shape, member, &path, found),
                }
            }
        }
        _ => mismatch(shape, value).into_iter().for_each(|how| add(found, path, how)),
    }
}

fn add(found: &mut Vec<Difference>, field: &str, how: How) {
    let is_same = |known: &Difference| {
        known.field == field && std::mem::discriminant(&known.how) == std::mem::discriminant(&how)
    };
    if !found.iter().any(is_same) {
        found.push(Difference { field: field.to_owned(), how });
    }
}

/// For a value that has no parts. Providers write `""` and 0 for what they do not know.
pub fn mismatch(shape: Shape, value: &Value) -> Option<How> {
    let is_known = match (shape, value) {
        (Shape::Text | Shape::TextOrNumber, Value::String(_))
        | (Shape::Number | Shape::TextOrNumber | Shape::Count, Value::Number(_))
        | (Shape::Flag, Value::Bool(_)) => true,
        (Shape::Time, Value::String(text)) => text.is_empty() || is_time(text),
        (Shape::Date, Value::String(text)) => text.parse::<NaiveDate>().is_ok() || is_time(text),
        (Shape::TimeZone, Value::String(text)) => {
            text.is_empty() || text.parse::<chrono_tz::Tz>().is_ok()
        }
        (Shape::EpochMilliseconds, Value::Number(number)) => {
            number.as_i64().is_some_and(|number| !(1..LEAST_MILLISECONDS).contains(&number))
        }
        (Shape::Word(words), Value::String(text)) => {
            text.is_empty() || words.iter().any(|word| word.eq_ignore_ascii_case(text))
        }
        (Shape::Code(codes) | Shape::QuotableCode(codes), Value::Number(number)) => {
            number.as_i64().is_some_and(|code| codes.contains(&code))
        }
        (Shape::QuotableCode(codes), Value::String(text)) => {
            text.parse().is_ok_and(|code| codes.contains(&code))
        }
        _ => return Some(How::OtherType { expected: expected(shape), found: type_of(value) }),
    };
    (!is_known).then(|| How::UnknownValue { value: as_word(value) })
}

fn is_time(text: &str) -> bool {
    Timestamp::parse(text).is_some() || NaiveDateTime::parse_from_str(text, "%F %T").is_ok()
}

fn as_word(value: &Value) -> Option<String> {
    let word = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let is_plain = word.chars().all(|c| c.is_ascii_alphanumeric() || " _-+/:.".contains(c));
    (is_plain && word.len() <= LONGEST_WORD).then_some(word)
}

fn expected(shape: Shape) -> &'static str {
    match shape {
        Shape::Text | Shape::Time | Shape::Date | Shape::TimeZone | Shape::Word(_) => "a string",
        Shape::Number | Shape::Count | Shape::EpochMilliseconds | Shape::Code(_) => "a number",
        Shape::TextOrNumber | Shape::QuotableCode(_) => "a string or a number",
        Shape::Flag => "a boolean",
        Shape::List(_) => "a list",
        Shape::Object(_) | Shape::Page(_) => "an object",
    }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "a boolean",
        Value::Number(_) => "a number",
        Value::String(_) => "a string",
        Value::Array(_) => "a list",
        Value::Object(_) => "an object",
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::provider::shape::{optional, required, required_unless};

    const ROWS: Shape = Shape::List(&Shape::Object(&[
        required("id", Shape::Number),
        optional("type", Shape::Code(&[2, 3])),
        required_unless("start", Shape::Time, |row| row["type"] == 3),
        optional("end", Shape::EpochMilliseconds),
    ]));

    #[test]
    fn each_difference_is_named_once() {
        for (row, expected) in [
            (json!({"id": 1, "start": "2026-03-01T09:30:00Z", "new": []}), None),
            (json!({"id": 1, "type": 3, "end": 0}), None),
            (json!({"id": 1, "type": 2}), Some("[].start is missing")),
            (json!({"id": null, "start": ""}), Some("[].id is missing")),
            (json!({"id": "1", "type": 3}), Some("[].id has another type: a string, not a number")),
            (json!({"id": 1, "type": 7, "start": ""}), Some("[].type has an unknown value: 7")),
            (json!({"id": 1, "start": "a@example.com"}), Some("[].start has an unknown value")),
            (
                json!({"id": 1, "type": 3, "end": 1_772_357_400}),
                Some("[].end has an unknown value: 1772357400"),
            ),
            (json!([]), Some("[] has another type: a list, not an object")),
        ] {
            let found = differences(ROWS, &json!([row, row]));
            let said: Vec<_> = found.iter().map(Difference::in_full).collect();
            assert_eq!(said, Vec::from_iter(expected), "{row}");
        }
    }
}
