//! Reads one reply within limits, and tells a provider's answer from noise.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use foldhash::quality::FixedState;
use parking_lot::Mutex;
use reqwest::RequestBuilder;
use reqwest::header::HeaderMap;

use crate::model::{DAY, Timestamp};
use crate::provider::error::{Error, ErrorKind, Result};
use crate::provider::json::{Json, with_parsed, with_text};

/// A page of 100 meetings with 500 participants each is about half of either limit.
const LARGEST_REPLY: usize = 32 << 20;
/// Parsed, a tiny value takes many times its own size.
const MOST_VALUES: usize = 1_200_000;

/// What a provider's error reply, or error body with status 200, means. `None` is success.
pub type Dialect = fn(&Answer) -> Option<Error>;

/// A reply, as a dialect or a decoder sees it.
pub struct Answer<'a> {
    pub status: u16,
    headers: &'a HeaderMap,
    /// A body that is not JSON is given as one string.
    pub json: Json<'a>,
}

impl Answer<'_> {
    /// Each value of the header with this name.
    pub fn headers(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).iter().filter_map(|value| value.to_str().ok())
    }
}

/// Tells whether a list is byte for byte what it was, which spares parsing it again.
#[derive(Default)]
pub struct Checksum {
    known: Option<u64>,
    received: Mutex<Option<u64>>,
}

impl Checksum {
    pub fn expecting(known: Option<u64>) -> Arc<Self> {
        Arc::new(Self { known, ..Self::default() })
    }

    pub fn received(&self) -> Option<u64> {
        *self.received.lock()
    }
}

pub struct Reply {
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl Reply {
    pub async fn receive(request: RequestBuilder) -> Result<Self> {
        let mut response = request.send().await.map_err(Error::transport)?;
        let too_large = || {
            Error::invalid(format!(
                "the reply is larger than the limit of {} MiB",
                LARGEST_REPLY >> 20
            ))
        };
        let promised =
            usize::try_from(response.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
        if promised > LARGEST_REPLY {
            return Err(too_large());
        }
        let mut body = Vec::with_capacity(promised);
        while let Some(chunk) = response.chunk().await.map_err(Error::transport)? {
            if body.len() + chunk.len() > LARGEST_REPLY {
                return Err(too_large());
            }
            body.extend_from_slice(&chunk);
        }
        let values = || body.iter().filter(|byte| matches!(byte, b',' | b'[')).count();
        if body.len() > MOST_VALUES && values() > MOST_VALUES {
            return Err(Error::invalid(format!(
                "the reply has more than the limit of {MOST_VALUES} values"
            )));
        }
        let headers = std::mem::take(response.headers_mut());
        Ok(Self { status: response.status().as_u16(), headers, body })
    }

    /// A success that no server sent.
    pub fn of(body: &serde_json::Value) -> Self {
        Self { status: 200, headers: HeaderMap::new(), body: body.to_string().into() }
    }

    /// The status, and the body if it is JSON.
    pub fn contents(&self) -> (u16, Option<serde_json::Value>) {
        (self.status, with_parsed(&self.body, |json| json.map(Json::to_owned_value)))
    }

    pub fn retry_after(&self) -> Option<Duration> {
        self.header("retry-after").and_then(retry_after)
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Takes the checksum. A list that is the known one is read as empty.
    pub fn compare(&mut self, checksum: &Checksum) {
        let sum = (self.status == 200).then(|| FixedState::default().hash_one(&self.body));
        *checksum.received.lock() = sum;
        if sum.is_some() && sum == checksum.known {
            self.body = b"[]".into();
        }
    }

    pub fn interpret<T>(
        &self,
        empty_is_fine: bool,
        dialect: Dialect,
        decode: impl Fn(&Answer) -> Result<T>,
    ) -> Result<T> {
        let (status, headers) = (self.status, &self.headers);
        with_parsed(&self.body, |json| {
            if let Some(json) = json {
                let answer = Answer { status, headers, json };
                return dialect(&answer).map_or_else(|| decode(&answer), Err);
            }
            let noise = |said| Error::reply(ErrorKind::Unavailable, status, Some(said));
            // A page from a proxy says nothing about the grant or the item.
            let is_html = self.header("content-type").is_some_and(|kind| kind.contains("html"));
            if is_html && !matches!(status, 401 | 429) {
                return Err(noise("an HTML page in place of JSON"));
            }
            let text = String::from_utf8_lossy(&self.body[..self.body.len().min(4096)]);
            with_text(&text, |json| {
                let answer = Answer { status, headers, json };
                match dialect(&answer) {
                    Some(error) => Err(error),
                    None if empty_is_fine => decode(&answer),
                    None => Err(noise("the reply is not valid JSON, or is nested too deeply")),
                }
            })
        })
    }
}

/// What a status means where the provider has no meaning of its own for it.
pub fn kind_of_status(status: u16) -> ErrorKind {
    match status {
        401 => ErrorKind::Unauthorized,
        404 | 410 => ErrorKind::NotFound,
        429 => ErrorKind::RateLimited,
        408 | 500.. => ErrorKind::Unavailable,
        _ => ErrorKind::Rejected,
    }
}

/// Seconds, an HTTP date or an ISO timestamp. No provider's limit lasts over a day.
fn retry_after(value: &str) -> Option<Duration> {
    let date = || chrono::DateTime::parse_from_rfc2822(value).ok().map(Timestamp::from);
    let seconds =
        value.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let wait = seconds.or_else(|| date().or_else(|| Timestamp::parse(value)).map(time_until))?;
    Some(wait.min(Duration::from_secs(DAY.unsigned_abs())))
}

pub fn time_until(time: Timestamp) -> Duration {
    Duration::from_secs((time - Timestamp::now()).max(0).unsigned_abs())
}
