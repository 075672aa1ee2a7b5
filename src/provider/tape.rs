//! A JSON document as one flat list of nodes that borrow from its text. A tree would allocate
//! for every object, and a reply is mostly small objects.

use std::borrow::Cow;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Number;

/// About how many bytes of a reply make one node.
const BYTES_PER_NODE: usize = 24;

pub struct Node<'a> {
    /// Empty unless it is a member of an object.
    pub key: Cow<'a, str>,
    pub value: Value<'a>,
}

/// The contents of a list or an object are the nodes that follow it, and it says how many.
pub enum Value<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
    List(usize),
    Object(usize),
}

impl<'a> Node<'a> {
    pub const fn of(value: Value<'a>) -> Self {
        Self { key: Cow::Borrowed(""), value }
    }

    /// How many nodes it takes up, with its contents.
    pub fn extent(&self) -> usize {
        match self.value {
            Value::List(contents) | Value::Object(contents) => 1 + contents,
            _ => 1,
        }
    }
}

/// `None` if it is not JSON.
pub fn parse(text: &str) -> Option<Vec<Node<'_>>> {
    let mut nodes = Vec::with_capacity((text.len() / BYTES_PER_NODE).min(1 << 16));
    let mut parser = serde_json::Deserializer::from_str(text);
    Append { nodes: &mut nodes, key: "".into() }.deserialize(&mut parser).ok()?;
    parser.end().ok().map(|()| nodes)
}

/// Reads one value onto the end of the list.
struct Append<'n, 'a> {
    nodes: &'n mut Vec<Node<'a>>,
    key: Cow<'a, str>,
}

/// Borrowed unless it holds an escape.
#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Append<'_, 'a> {
    fn push<E>(self, value: Value<'a>) -> Result<(), E> {
        self.nodes.push(Node { key: self.key, value });
        Ok(())
    }
}

impl<'a> DeserializeSeed<'a> for Append<'_, 'a> {
    type Value = ();

    fn deserialize<D: Deserializer<'a>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Append<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        self.push(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<(), E> {
        self.push(Value::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<(), E> {
        self.push(Value::Number(number.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<(), E> {
        self.push(Value::Number(number.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<(), E> {
        self.push(Number::from_f64(number).map_or(Value::Null, Value::Number))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<(), E> {
        self.push(Value::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.push(Value::Text(text.to_owned().into()))
    }

    fn visit_seq<S: SeqAccess<'a>>(self, mut items: S) -> Result<(), S::Error> {
        let (at, nodes) = (self.nodes.len(), self.nodes);
        nodes.push(Node { key: self.key, value: Value::Null });
        while items.next_element_seed(Append { nodes, key: "".into() })?.is_some() {}
        nodes[at].value = Value::List(nodes.len() - at - 1);
        Ok(())
    }

    fn visit_map<M: MapAccess<'a>>(self, mut members: M) -> Result<(), M::Error> {
        let (at, nodes) = (self.nodes.len(), self.nodes);
        nodes.push(Node { key: self.key, value: Value::Null });
        while let Some(Key(key)) = members.next_key()? {
            members.next_value_seed(Append { nodes, key })?;
        }
        nodes[at].value = Value::Object(nodes.len() - at - 1);
        Ok(())
    }
}
