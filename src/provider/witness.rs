//! Keeps the replies that a session gets, and holds it to one of each call, for `check --user`.

use parking_lot::Mutex;
use serde_json::Value;

use super::error::{Error, ErrorKind, Result};
use super::shape::{Shape, Shapes};

/// A call that finds nothing may be made this often, for other dates or another meeting.
const MOST_SEARCHES: usize = 4;
/// After a refusal a client may try again with a new token, or ask for less.
const MOST_TRIES: usize = 8;

/// One request, and what came of it.
pub struct Exchange {
    pub call: &'static str,
    pub shape: Option<Shape>,
    pub status: Option<u16>,
    /// `None` if there was no reply, or it was not JSON.
    pub body: Option<Value>,
    pub error: Option<Error>,
}

impl Exchange {
    /// The body, unless it is the provider's own error.
    pub fn data(&self) -> Option<&Value> {
        self.body.as_ref().filter(|_| self.error.as_ref().and_then(Error::status).is_none())
    }

    pub fn found_nothing(&self) -> bool {
        match (&self.error, self.shape, &self.body) {
            (Some(_), _, _) => self.status == Some(404),
            (None, Some(shape), Some(body)) => shape.is_empty_listing(body),
            _ => false,
        }
    }

    fn most_tries(&self) -> usize {
        match self.error {
            _ if self.found_nothing() => MOST_SEARCHES,
            Some(_) => MOST_TRIES,
            None => 1,
        }
    }

    /// To a client, a listing goes on with an empty page, and any other repeat finds nothing.
    fn repeat(&self) -> Result<Value> {
        if let Some(error) = &self.error {
            return Err(error.clone());
        }
        let emptied = self.shape.zip(self.body.as_ref()).and_then(|(shape, it)| shape.emptied(it));
        emptied.ok_or_else(|| Error::new(ErrorKind::NotFound, "the check makes each call once"))
    }
}

pub struct Witness {
    shapes: Shapes,
    /// Since they were last taken.
    exchanges: Mutex<Vec<Exchange>>,
}

impl Witness {
    pub fn new(shapes: Shapes) -> Self {
        Self { shapes, exchanges: Mutex::default() }
    }

    /// What to answer in place of the provider, if this call has been made enough.
    pub(super) fn stand_in(&self, call: &str) -> Option<Result<Value>> {
        let exchanges = self.exchanges.lock();
        let earlier: Vec<_> = exchanges.iter().filter(|it| it.call == call).collect();
        let last = earlier.last()?;
        (earlier.len() >= last.most_tries()).then(|| last.repeat())
    }

    pub(super) fn record(
        &self,
        call: &'static str,
        status: Option<u16>,
        body: Option<Value>,
        error: Option<Error>,
    ) {
        let shape = Shape::of(self.shapes, call);
        self.exchanges.lock().push(Exchange { call, shape, status, body, error });
    }

    pub fn take(&self) -> Vec<Exchange> {
        std::mem::take(&mut self.exchanges.lock())
    }
}
