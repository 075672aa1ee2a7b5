//! A stored value in PostgreSQL's binary form, mended where PostgreSQL would refuse it.

use std::borrow::Cow;
use std::error::Error;

use bytes::{BufMut, BytesMut};
use rusqlite::types::ValueRef;
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio_postgres::types::{self, IsNull, ToSql, to_sql_checked};

use crate::model::Timestamp;
use crate::store::catalog::Type;
use crate::support::fingerprint;

/// PostgreSQL counts time from the year 2000.
const POSTGRES_EPOCH: i64 = 946_684_800;
const JSONB_VERSION: u8 = 1;
/// An index entry holds about 2,700 bytes, which leaves room for two such texts.
const LONGEST_KEY: usize = 1200;

/// How one column's values are written.
#[derive(Clone, Copy)]
pub struct Encoder {
    pub kind: Type,
    pub indexed: bool,
}

/// An encoded value, as a statement's parameter.
#[derive(Debug)]
pub struct Cell(Option<Box<[u8]>>);

impl Encoder {
    /// Appends a field of COPY's binary format: a length, or -1 for NULL, then the value.
    pub fn put_field(self, value: ValueRef, out: &mut Vec<u8>) {
        let start = out.len();
        out.put_i32(-1);
        if self.put(value, out).is_some() {
            // SQLite holds no value of a gigabyte or more.
            let length = (out.len() - start - 4) as i32;
            out[start..start + 4].copy_from_slice(&length.to_be_bytes());
        }
    }

    pub fn cell(self, value: ValueRef) -> Cell {
        let mut bytes = Vec::new();
        Cell(self.put(value, &mut bytes).map(|()| bytes.into()))
    }

    /// `None` for NULL, and for a value that is not of the column's type.
    fn put(self, value: ValueRef, out: &mut Vec<u8>) -> Option<()> {
        match self.kind {
            Type::Integer => out.put_i64(value.as_i64().ok()?),
            Type::Real => out.put_f64(value.as_f64().ok()?),
            Type::Boolean => out.put_u8((value.as_i64().ok()? != 0).into()),
            Type::Time => {
                let time = Timestamp::parse(value.as_str().ok()?)?;
                out.put_i64((time.unix() - POSTGRES_EPOCH) * 1_000_000);
            }
            Type::Json => {
                let text = text(value.as_bytes().ok()?);
                out.put_u8(JSONB_VERSION);
                out.put_slice(json(&text).as_bytes());
            }
            Type::Text if self.indexed => {
                out.put_slice(key(&text(value.as_bytes().ok()?)).as_bytes());
            }
            Type::Text => out.put_slice(text(value.as_bytes().ok()?).as_bytes()),
        }
        Some(())
    }
}

impl Cell {
    /// Roughly what it takes in memory.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.0.as_ref().map_or(0, |bytes| bytes.len())
    }
}

impl ToSql for Cell {
    fn to_sql(
        &self,
        _: &types::Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        let Some(bytes) = &self.0 else {
            return Ok(IsNull::Yes);
        };
        out.put_slice(bytes);
        Ok(IsNull::No)
    }

    /// Its column's type chose both the encoding and the parameter's type.
    fn accepts(_: &types::Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// A NUL, like a byte that is not UTF-8, becomes the replacement character.
fn text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => text.into(),
        _ => without_nul(&String::from_utf8_lossy(bytes)).into(),
    }
}

fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

/// Text that is too long for an index is cut, and a digest keeps it distinct.
fn key(text: &str) -> Cow<'_, str> {
    if text.len() <= LONGEST_KEY {
        return text.into();
    }
    format!("{}…{}", &text[..text.floor_char_boundary(LONGEST_KEY)], fingerprint(text)).into()
}

/// jsonb refuses an escaped NUL or half a surrogate pair. What cannot be read as JSON at all is
/// kept as one JSON string.
fn json(text: &str) -> Cow<'_, str> {
    if !text.contains("\\u") && serde_json::from_str::<IgnoredAny>(text).is_ok() {
        return text.into();
    }
    serde_json::from_str(text).map_or_else(|_| text.into(), mend).to_string().into()
}

fn mend(value: Value) -> Value {
    match value {
        Value::String(text) => without_nul(&text).into(),
        Value::Array(items) => items.into_iter().map(mend).collect(),
        Value::Object(members) => {
            members.into_iter().map(|(name, value)| (without_nul(&name), mend(value))).collect()
        }
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_is_changed_only_where_jsonb_would_refuse_it() {
        for (stored, sent) in [
            (r#"{"a": [1.50, "\n"]}"#, r#"{"a": [1.50, "\n"]}"#),
            (r#"{"a\u0000":["b\u0000"]}"#, "{\"a\u{fffd}\":[\"b\u{fffd}\"]}"),
            (r#"["\\u0000"]"#, r#"["\\u0000"]"#),
            (r#""\ud800""#, r#""\"\\ud800\"""#),
            ("{cut", r#""{cut""#),
        ] {
            assert_eq!(json(stored), sent);
        }
    }

    #[test]
    fn text_loses_only_what_cannot_be_stored() {
        assert_eq!(text(b"a\0b\xff\t\\"), "a\u{fffd}b\u{fffd}\t\\");
        let [one, other] = ["1", "2"].map(|end| "é".repeat(LONGEST_KEY) + end);
        assert!(key(&one) != key(&other) && key(&one).len() < LONGEST_KEY + 30);
    }
}
