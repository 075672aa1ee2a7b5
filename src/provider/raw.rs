//! The `raw` column: a provider's JSON without its secrets, in one canonical form, so that
//! the same item always gives the same text.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::LazyLock;

use regex_lite::Regex;
use serde::ser::{Serialize, Serializer};

use super::json::Json;
use super::tape::Value;

/// Hosts paste invitations, passcode included, into these.
const FREE_TEXT: [&str; 2] = ["description", "agenda"];

/// Where an invitation puts a passcode: in a join link, or after its label.
static INVITATION: LazyLock<Result<Regex, regex_lite::Error>> = LazyLock::new(|| {
    Regex::new(
        r"(?i)((?:pwd|mtid|rcid|ticket)=)[^\s&]+|(\.com/\d{6,}/)\d+|((?:passcode|password|host key|host pin)(?:\s+is)?[\s:=#]+)[^\s\d]*\d\S*",
    )
});

const LARGEST_KEPT_BUFFER: usize = 16 << 10;

thread_local! {
    /// Text is written here first, so that each result is allocated once and at its size.
    static BUFFER: RefCell<Vec<u8>> = RefCell::default();
}

impl Json<'_> {
    /// This value less its secrets and less the keys in `omit`.
    pub fn raw(self, omit: &[&str]) -> String {
        BUFFER.with_borrow_mut(|buffer| {
            buffer.clear();
            buffer.shrink_to(LARGEST_KEPT_BUFFER);
            let scrubbed = Scrubbed { json: self, omit, beside: None };
            let written = serde_json::to_writer(&mut *buffer, &scrubbed);
            written.ok().and_then(|()| str::from_utf8(buffer).ok()).unwrap_or_default().into()
        })
    }
}

struct Scrubbed<'a> {
    json: Json<'a>,
    omit: &'a [&'a str],
    /// For free text: the object whose secrets it might quote.
    beside: Option<Json<'a>>,
}

impl Serialize for Scrubbed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let inner = |json, beside| Scrubbed { json, omit: self.omit, beside };
        match self.json.value() {
            Value::Object(_) => {
                let kept =
                    |member: &Json| !self.omit.contains(&member.key()) && !is_secret(*member);
                let mut members = Vec::with_capacity(16);
                members.extend(self.json.children().filter(kept));
                members.sort_unstable_by_key(|member| member.key());
                let beside = |key| FREE_TEXT.contains(&key).then_some(self.json);
                serializer.collect_map(
                    members.into_iter().map(|json| (json.key(), inner(json, beside(json.key())))),
                )
            }
            Value::List(_) => {
                serializer.collect_seq(self.json.children().map(|item| inner(item, None)))
            }
            Value::Text(text) => serializer.serialize_str(&self.scrub(text)),
            Value::Number(number) => number.serialize(serializer),
            Value::Bool(flag) => serializer.serialize_bool(*flag),
            Value::Null => serializer.serialize_unit(),
        }
    }
}

impl Scrubbed<'_> {
    fn scrub<'t>(&self, text: &'t str) -> Cow<'t, str> {
        let Some(object) = self.beside else {
            return without_query(text).into();
        };
        let mut text = match &*INVITATION {
            Ok(pattern) => pattern.replace_all(text, "$1$2$3[hidden]").into_owned(),
            Err(_) => String::new(),
        };
        let secrets = object.children().filter(|member| is_secret(*member));
        for secret in secrets.filter_map(Json::as_text).filter(|secret| secret.len() >= 4) {
            text = text.replace(&secret, "[hidden]");
        }
        text.into()
    }
}

/// A URL's query holds its signature or passcode, and changes from reply to reply.
fn without_query(text: &str) -> &str {
    let is_url = text.starts_with("https://") || text.starts_with("http://");
    let cut = if is_url { text.find('?') } else { text.find('=').and_then(|_| text.find("pwd=")) };
    &text[..cut.unwrap_or(text.len())]
}

/// Flags such as `addAttendeePasscode` are not secrets.
fn is_secret(member: Json) -> bool {
    let starts = |rest: &[u8], mark: &str| {
        rest.get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark.as_bytes()))
    };
    // This runs on every key of every item, so two letters are matched before any word is.
    let marked = |rest: &[u8]| match (rest[0] | 0x20, rest[1] | 0x20) {
        (b'p', b'a' | b'w') => {
            starts(rest, "passcode") || starts(rest, "password") || starts(rest, "pwd")
        }
        (b't', b'o') => starts(rest, "token"),
        (b's', b'e' | b't') => starts(rest, "secret") || starts(rest, "start_url"),
        (b'h', b'o') => ["host_key", "hostKey", "hostPin"].iter().any(|mark| starts(rest, mark)),
        // A live stream's address holds its key.
        (b'r', b't') => starts(rest, "rtmpUrl"),
        _ => false,
    };
    let key = member.key().as_bytes();
    !matches!(member.value(), Value::Bool(_))
        && (0..key.len().saturating_sub(2)).any(|at| marked(&key[at..]))
}
