//! Scheduled meetings: reading, writing, invitations and dial-in numbers.

use reqwest::Method;
use secrecy::SecretString;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{Client, wire};
use crate::model::{ScheduledMeeting, Timestamp};
use crate::provider::http::Call;
use crate::provider::json::Json;
use crate::provider::{Error, Result, Session, collect};

/// The description requires these on every meeting, and gives these values as the defaults.
const ENDPOINT: [(&str, &str); 2] = [("endPointType", "WEB_APP"), ("endPointVersion", "2.10")];

/// A meeting to create.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewMeeting {
    pub title: String,
    pub starts_at: Timestamp,
    pub duration_seconds: i64,
    /// An IANA name, such as `Europe/Paris`.
    pub timezone: String,
    pub description: Option<String>,
    /// E-mail addresses.
    pub invitees: Vec<String>,
    /// Have BlueJeans e-mail the invitees.
    pub send_email: bool,
}

impl NewMeeting {
    /// A meeting with no invitees, for which no e-mail is sent.
    pub fn new(
        title: impl Into<String>,
        starts_at: Timestamp,
        duration_seconds: i64,
        timezone: impl Into<String>,
    ) -> Self {
        let (title, timezone) = (title.into(), timezone.into());
        Self {
            title,
            starts_at,
            duration_seconds,
            timezone,
            description: None,
            invitees: Vec::new(),
            send_email: false,
        }
    }
}

/// What to change in a meeting. `None` leaves a field as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MeetingChanges {
    pub title: Option<String>,
    pub description: Option<String>,
    /// The meeting keeps its length unless `duration_seconds` is set too.
    pub starts_at: Option<Timestamp>,
    pub duration_seconds: Option<i64>,
    pub timezone: Option<String>,
    /// The whole new list of e-mail addresses.
    pub invitees: Option<Vec<String>>,
}

/// The forms that an invitation comes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InvitationFormat {
    Text,
    Html,
    Ics,
}

/// How to join a meeting by phone.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DialIn {
    pub meeting_number: Option<String>,
    pub requires_passcode: Option<bool>,
    /// It is never serialised.
    #[serde(skip)]
    pub moderator_passcode: Option<SecretString>,
    pub numbers: Vec<PhoneNumber>,
}

/// One dial-in number.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PhoneNumber {
    pub number: Option<String>,
    pub country: Option<String>,
    pub city: Option<String>,
    pub toll_free: Option<bool>,
}

impl Client {
    /// The user's upcoming meetings.
    pub async fn meetings(&self, session: &Session) -> Result<Vec<ScheduledMeeting>> {
        collect::scheduled(self, session).await?.into_iter().collect()
    }

    /// One meeting, by its [`source_id`](ScheduledMeeting::source_id).
    pub async fn meeting(&self, session: &Session, id: &str) -> Result<ScheduledMeeting> {
        self.get(
            session,
            "reading a scheduled meeting",
            &["scheduled_meeting", id],
            &[],
            wire::scheduled,
        )
        .await
    }

    /// Creates a meeting. It is never sent twice: after an error of the kind
    /// [`Unavailable`](crate::ErrorKind::Unavailable) the meeting may or may not exist.
    pub async fn create_meeting(
        &self,
        session: &Session,
        meeting: &NewMeeting,
    ) -> Result<ScheduledMeeting> {
        let mut body: Map<_, _> =
            ENDPOINT.into_iter().map(|(key, value)| (key.into(), value.into())).collect();
        let changes = MeetingChanges {
            title: Some(meeting.title.clone()),
            description: meeting.description.clone(),
            starts_at: Some(meeting.starts_at),
            duration_seconds: Some(meeting.duration_seconds),
            timezone: Some(meeting.timezone.clone()),
            invitees: Some(meeting.invitees.clone()),
        };
        changes.apply(&mut body)?;
        let request = self.request(session, Method::POST, &["scheduled_meeting"]).await?;
        let request = request.query(&[("email", meeting.send_email)]).json(&body);
        self.send(
            session,
            Call::new("creating the meeting", request).at_most_once(),
            wire::scheduled,
        )
        .await
    }

    /// Changes a meeting, keeping every other field, known to this client or not.
    pub async fn update_meeting(
        &self,
        session: &Session,
        id: &str,
        changes: &MeetingChanges,
    ) -> Result<ScheduledMeeting> {
        let path = ["scheduled_meeting", id];
        let request = self.request(session, Method::PUT, &path).await?;
        let mut body = self.editable(session, "reading a scheduled meeting", &path).await?;
        changes.apply(&mut body)?;
        for (key, default) in ENDPOINT {
            if body.get(key).is_none_or(Value::is_null) {
                body.insert(key.into(), default.into());
            }
        }
        self.send(session, Call::new("updating the meeting", request.json(&body)), wire::scheduled)
            .await
    }

    /// Cancels a meeting. With a `notice`, which may be empty, BlueJeans e-mails the invitees.
    pub async fn cancel_meeting(
        &self,
        session: &Session,
        id: &str,
        notice: Option<&str>,
    ) -> Result<()> {
        let request = self.request(session, Method::DELETE, &["scheduled_meeting", id]).await?;
        let mut request = request.query(&[("email", notice.is_some())]);
        if let Some(message) = notice.filter(|message| !message.is_empty()) {
            request = request.query(&[("cancellationMessage", message)]);
        }
        let call = Call::new("cancelling the meeting", request).without_reply().at_most_once();
        self.send(session, call, |_| Ok(())).await
    }

    /// The invitation that participants get. It holds the meeting's passcode.
    pub async fn invitation(
        &self,
        session: &Session,
        id: &str,
        format: InvitationFormat,
    ) -> Result<String> {
        let (name, key) = match format {
            InvitationFormat::Text => ("TEXT", "Text"),
            InvitationFormat::Html => ("HTML", "HTML"),
            InvitationFormat::Ics => ("ICS", "ICS"),
        };
        let query = [("type", name), ("role", "participant"), ("action", "create")];
        let decode = |emails: Json| {
            let invitation = emails.get("participant").get("create");
            let text = invitation.text(key).or_else(|| invitation.text(&format!("{key}_FILE")));
            text.ok_or_else(|| Error::invalid(format!("the reply holds no {name} invitation")))
        };
        self.get(
            session,
            "reading the invitation",
            &["scheduled_meeting", id, "emails"],
            &query,
            decode,
        )
        .await
    }

    /// A meeting's dial-in numbers: those for `country`, a name or a two-letter code, or all.
    pub async fn dial_in(
        &self,
        session: &Session,
        id: &str,
        country: Option<&str>,
    ) -> Result<DialIn> {
        // The description requires an address and a country even when neither is to be used.
        // Its country only guides a guess at where the caller is, so the choice is made here.
        let query = [("ip", "0.0.0.0"), ("country", "US"), ("all", "true")];
        let is_wanted = |entry: &Json| {
            let mut names = ["country", "countryName"].into_iter().filter_map(|key| entry.str(key));
            country.is_none_or(|wanted| names.any(|name| name.eq_ignore_ascii_case(wanted.trim())))
        };
        let number = |entry: Json| PhoneNumber {
            number: entry.text("number"),
            country: entry.text("countryName").or_else(|| entry.text("country")),
            city: entry.text("city"),
            toll_free: entry.flag("tollfree"),
        };
        let decode = |reply: Json| {
            Ok(DialIn {
                meeting_number: reply.id("meetingId"),
                requires_passcode: reply.flag("useAttendeePasscode"),
                moderator_passcode: reply.text("moderatorPasscode").map(Into::into),
                numbers: reply.list("numbers")?.filter(is_wanted).map(number).collect(),
            })
        };
        self.get(
            session,
            "reading the dial-in numbers",
            &["meetings", id, "numbers"],
            &query,
            decode,
        )
        .await
    }

    /// An object exactly as the provider has it, to be changed and written back.
    pub(super) async fn editable(
        &self,
        session: &Session,
        what: &'static str,
        path: &[&str],
    ) -> Result<Map<String, Value>> {
        let decode = |reply: Json| match reply.to_owned_value() {
            Value::Object(object) if !object.is_empty() => Ok(object),
            _ => Err(Error::unavailable("the reply is not an object")),
        };
        self.get(session, what, path, &[], decode).await
    }
}

impl MeetingChanges {
    fn apply(&self, body: &mut Map<String, Value>) -> Result<()> {
        set(body, "title", self.title.as_deref());
        set(body, "description", self.description.as_deref());
        set(body, "timezone", self.timezone.as_deref());
        if self.starts_at.is_some() || self.duration_seconds.is_some() {
            let old = |key| {
                body.get(key)
                    .and_then(|value| value.as_i64().or_else(|| value.as_str()?.parse().ok()))
            };
            let old_length =
                old("end").zip(old("start")).map(|(end, start)| end.saturating_sub(start));
            let start = self.starts_at.map(|start| start.unix() * 1000).or(old("start"));
            let length =
                self.duration_seconds.map(|seconds| seconds.saturating_mul(1000)).or(old_length);
            let (start, length) = start.zip(length).ok_or_else(|| {
                Error::invalid("the meeting has no time; give both a start and a duration")
            })?;
            set(body, "start", Some(start));
            set(body, "end", Some(start.saturating_add(length)));
        }
        if let Some(emails) = &self.invitees {
            // An attendee who stays keeps whatever else the provider holds about them.
            let old = body.get("attendees").and_then(Value::as_array).cloned().unwrap_or_default();
            let attendee = |email: &String| {
                let same = |entry: &&Value| {
                    entry["email"].as_str().is_some_and(|old| old.eq_ignore_ascii_case(email))
                };
                old.iter().find(same).cloned().unwrap_or_else(|| json!({"email": email}))
            };
            set(body, "attendees", Some(emails.iter().map(attendee).collect::<Vec<_>>()));
        }
        Ok(())
    }
}

pub(super) fn set(body: &mut Map<String, Value>, key: &str, value: Option<impl Into<Value>>) {
    if let Some(value) = value {
        body.insert(key.into(), value.into());
    }
}
