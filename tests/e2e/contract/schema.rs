//! The part of JSON Schema that the two descriptions use.

use chrono::{DateTime, NaiveDate};
use meetsync::sandbox::Kind;
use serde_json::{Map, Value};

use crate::contract::deviations::{Flaw, is_attested};

/// Collects the flaws of one request or reply.
pub struct Checker<'a> {
    kind: Kind,
    document: &'a Value,
    /// Whether an object may hold fields that its schema does not declare.
    pub open: bool,
    flaws: Vec<String>,
}

impl<'a> Checker<'a> {
    pub fn new(kind: Kind, document: &'a Value) -> Self {
        Self { kind, document, open: false, flaws: Vec::new() }
    }

    pub fn finish(self) -> Result<(), String> {
        if self.flaws.is_empty() { Ok(()) } else { Err(self.flaws.join("\n")) }
    }

    pub fn flag(&mut self, place: &str, flaw: Flaw, value: &Value) {
        if !is_attested(self.kind, place, flaw, value) {
            self.flaws.push(format!("{place}: {flaw:?} ({value})"));
        }
    }

    pub fn check(&mut self, place: &str, schema: &Value, value: &Value) {
        let schema = flatten(self.document, schema);
        let has_type = match schema["type"].as_str() {
            Some("object") => value.is_object(),
            Some("array") => value.is_array(),
            Some("string") => value.is_string(),
            Some("integer") => value.is_i64() || value.is_u64(),
            Some("number") => value.is_number(),
            Some("boolean") => value.is_boolean(),
            _ => true,
        };
        match value {
            _ if !has_type => self.flag(place, Flaw::Type, value),
            Value::Object(fields) => self.check_object(place, &schema, fields),
            Value::Array(items) => {
                items.iter().for_each(|item| self.check(place, &schema["items"], item))
            }
            _ if !is_in_range(&schema, value) => self.flag(place, Flaw::Value, value),
            _ => {}
        }
    }

    fn check_object(&mut self, place: &str, schema: &Value, fields: &Map<String, Value>) {
        let listed = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
        // The BlueJeans description also marks single properties as required.
        let properties = schema["properties"].as_object().into_iter().flatten();
        let marked = properties.filter(|(_, it)| it["required"] == true).map(|(name, _)| &**name);
        for name in listed.chain(marked) {
            if fields.get(name).is_none_or(Value::is_null) {
                self.flag(&format!("{place}.{name}"), Flaw::Missing, &Value::Null);
            }
        }
        for (name, value) in fields {
            let place = format!("{place}.{name}");
            match schema["properties"].get(name) {
                Some(property) => self.check(&place, property, value),
                None if self.open => {}
                None => self.flag(&place, Flaw::Undeclared, value),
            }
        }
    }
}

fn is_in_range(schema: &Value, value: &Value) -> bool {
    let has_format = match (schema["format"].as_str(), value.as_str()) {
        (Some("date-time"), Some(text)) => DateTime::parse_from_rfc3339(text).is_ok(),
        (Some("date"), Some(text)) => text.parse::<NaiveDate>().is_ok(),
        _ => true,
    };
    has_format
        && schema["enum"].as_array().is_none_or(|allowed| allowed.contains(value))
        && schema["maximum"].as_f64().is_none_or(|maximum| value.as_f64() <= Some(maximum))
}

/// The schema's own example, or one put together from those of its parts.
pub fn example(document: &Value, schema: &Value) -> Option<Value> {
    let schema = flatten(document, schema);
    if let Some(example) = schema.get("example") {
        return Some(example.clone());
    }
    if let Some(items) = schema.get("items") {
        return Some(example(document, items).into_iter().collect());
    }
    let properties = schema["properties"].as_object()?.iter();
    Some(properties.filter_map(|(name, it)| Some((name, example(document, it)?))).collect())
}

/// Follows `$ref` and merges `allOf`, at the top level only.
fn flatten(document: &Value, schema: &Value) -> Value {
    if let Some(reference) = schema["$ref"].as_str() {
        let target = document.pointer(reference.trim_start_matches('#'));
        return flatten(document, target.expect("a reference within the description"));
    }
    let mut merged = schema.as_object().cloned().unwrap_or_default();
    for part in schema["allOf"].as_array().into_iter().flatten() {
        for (key, value) in flatten(document, part).as_object().into_iter().flatten() {
            match (merged.get_mut(key), value.clone()) {
                (Some(Value::Object(known)), Value::Object(more)) => known.extend(more),
                (Some(Value::Array(known)), Value::Array(more)) => known.extend(more),
                (_, value) => drop(merged.insert(key.clone(), value)),
            }
        }
    }
    merged.into()
}
