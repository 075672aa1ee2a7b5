//! Replies, before faults are applied to them.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

/// A handler's result: both arms are sent, and `Err` lets a refusal use `?`.
pub(super) type Handled = Result<Reply, Reply>;

pub(super) struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn empty(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new() }
    }

    pub fn bytes(status: u16, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::empty(status) }.header("content-type", content_type)
    }

    pub fn json(status: u16, body: &impl Serialize) -> Self {
        match serde_json::to_vec(body) {
            Ok(body) => Self::bytes(status, "application/json", body),
            Err(error) => Self::bytes(500, "text/plain", error.to_string()),
        }
    }

    pub fn ok(body: &impl Serialize) -> Self {
        Self::json(200, body)
    }

    pub fn redirect(location: impl Into<String>) -> Self {
        Self::empty(302).header("location", location)
    }

    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.to_owned(), value.into()));
        self
    }

    /// Rewrites each number of a JSON body as a string.
    pub fn quote_numbers(mut self) -> Self {
        fn quote(value: &mut Value) {
            match value {
                Value::Number(number) => *value = number.to_string().into(),
                Value::Array(items) => items.iter_mut().for_each(quote),
                Value::Object(fields) => fields.values_mut().for_each(quote),
                _ => {}
            }
        }
        if let Ok(mut body) = serde_json::from_slice(&self.body) {
            quote(&mut body);
            self.body = body.to_string().into_bytes();
        }
        self
    }
}

/// An object with extra fields laid over it; without any, no tree is built for it.
pub(super) struct Merged<'a, T>(pub T, pub &'a Map<String, Value>);

impl<T: Serialize> Serialize for Merged<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.1.is_empty() {
            return self.0.serialize(serializer);
        }
        let mut value = serde_json::to_value(&self.0).map_err(serde::ser::Error::custom)?;
        if let Some(fields) = value.as_object_mut() {
            fields.extend(self.1.clone());
        }
        value.serialize(serializer)
    }
}

/// Adds the fields of one JSON object to another.
pub(super) fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(fields), Value::Object(more)) = (object, more) {
        fields.extend(more);
    }
}

/// An id that the provider sends as a number, or as it stands if it is not one.
pub(super) fn numeric(id: &str) -> Value {
    id.parse::<u64>().map_or_else(|_| id.into(), Value::from)
}
