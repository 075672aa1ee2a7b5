//! What a hook can do to a request.

use std::time::Duration;

use serde_json::Value;

/// A failure to inject.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Sends this without handling the request.
    Reply { status: u16, headers: Vec<(String, String)>, body: String },
    /// Waits, then handles the request, even if the client has gone.
    Delay(Duration),
    /// Handles the request, then waits.
    DelayReply(Duration),
    /// Drops the connection without handling the request.
    Reset,
    /// Handles the request, then drops the connection.
    LoseReply,
    /// Handles the request and sends half the body as a complete 200.
    TruncateJson,
    /// Announces the full length, then drops the connection after this many bytes.
    CutBody(usize),
}

impl Fault {
    /// An empty reply.
    pub fn status(status: u16) -> Self {
        Self::with_body(status, String::new())
    }

    /// A proxy's error page.
    pub fn html(status: u16) -> Self {
        let page = "<!DOCTYPE html><html><body><h1>The request was not served</h1></body></html>";
        Self::with_body(status, page.to_owned()).header("content-type", "text/html")
    }

    /// A JSON reply.
    pub fn json(status: u16, body: Value) -> Self {
        Self::with_body(status, body.to_string()).header("content-type", "application/json")
    }

    /// Adds a header to a `Reply`; other faults have none.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        if let Self::Reply { headers, .. } = &mut self {
            headers.push((name.into(), value.into()));
        }
        self
    }

    fn with_body(status: u16, body: String) -> Self {
        Self::Reply { status, headers: Vec::new(), body }
    }
}
