//! What we assume of a reply: the fields that the decoders read. Only `check --user` looks at it.

use serde_json::Value;

/// A provider's read calls, by the name that each has in errors.
pub type Shapes = &'static [(&'static str, Shape)];

#[derive(Clone, Copy)]
pub enum Shape {
    /// A string that is nobody else's business: a name, a link, a secret or an id.
    Text,
    /// The same, as a number.
    Number,
    /// The same, attested as both.
    TextOrNumber,
    /// A size, a length or a tally, which identifies nothing.
    Count,
    Flag,
    /// As text.
    Time,
    EpochMilliseconds,
    /// As `YYYY-MM-DD`.
    Date,
    TimeZone,
    Word(&'static [&'static str]),
    Code(&'static [i64]),
    /// A code that is attested in quotes too.
    QuotableCode(&'static [i64]),
    List(&'static Shape),
    Object(&'static [Field]),
    /// An object that holds a listing's rows, in its first field.
    Page(&'static [Field]),
}

#[derive(Clone, Copy)]
pub struct Field {
    pub name: &'static str,
    pub shape: Shape,
    /// Whether this object may leave the field out.
    pub is_optional: fn(&Value) -> bool,
}

pub const fn required(name: &'static str, shape: Shape) -> Field {
    required_unless(name, shape, |_| false)
}

pub const fn optional(name: &'static str, shape: Shape) -> Field {
    required_unless(name, shape, |_| true)
}

pub const fn required_unless(
    name: &'static str,
    shape: Shape,
    is_optional: fn(&Value) -> bool,
) -> Field {
    Field { name, shape, is_optional }
}

impl Shape {
    pub fn of(shapes: Shapes, call: &str) -> Option<Self> {
        shapes.iter().find(|(name, _)| *name == call).map(|(_, shape)| *shape)
    }

    /// If `reply` is a listing, a last page of it: with no rows and no cursor, and the same totals.
    pub fn emptied(self, reply: &Value) -> Option<Value> {
        let no_rows = Value::Array(Vec::new());
        match self {
            Self::List(_) => Some(no_rows),
            Self::Page([rows, others @ ..]) => {
                let totals = others.iter().filter(|field| matches!(field.shape, Self::Count));
                let totals = totals.map(|field| (field.name, reply[field.name].clone()));
                Some(totals.chain([(rows.name, no_rows)]).collect())
            }
            _ => None,
        }
    }

    /// Whether `reply` is a listing with no rows.
    pub fn is_empty_listing(self, reply: &Value) -> bool {
        match self {
            Self::List(_) => reply.as_array().is_some_and(Vec::is_empty),
            Self::Page([rows, ..]) => {
                let listed = &reply[rows.name];
                rows.shape.is_empty_listing(listed)
                    || (listed.is_null() && (rows.is_optional)(reply))
            }
            _ => false,
        }
    }
}
