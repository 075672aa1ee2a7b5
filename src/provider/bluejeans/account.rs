//! The user's profile, personal meeting room and enterprise.

use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;

use super::meetings::set;
use super::{Client, wire};
use crate::model::{Profile, Timestamp};
use crate::provider::http::Call;
use crate::provider::json::Json;
use crate::provider::{Error, ErrorKind, Result, Session};

/// A user's personal meeting room.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Room {
    pub meeting_number: Option<String>,
    pub title: Option<String>,
    pub description: Option<String>,
    pub timezone: Option<String>,
    pub requires_passcode: Option<bool>,
    /// What attendees enter to join. It is never serialised.
    #[serde(skip)]
    pub passcode: Option<SecretString>,
}

/// What to change in a [`Room`]. `None` leaves a field as it is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RoomChanges {
    pub title: Option<String>,
    pub description: Option<String>,
    pub timezone: Option<String>,
    pub requires_passcode: Option<bool>,
    pub passcode: Option<SecretString>,
}

/// A user's place in their enterprise.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Enterprise {
    pub enterprise_id: Option<String>,
    pub is_admin: Option<bool>,
    pub joined_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
}

impl Client {
    /// The user's profile, with their room number and enterprise id where those can be read.
    pub async fn profile(&self, session: &Session) -> Result<Profile> {
        let user = self.get(session, "reading the profile", &[], &[], wire::profile).await?;
        let (room, enterprise) = tokio::join!(self.room(session), self.enterprise(session));
        let errors = [room.as_ref().err(), enterprise.as_ref().err()];
        let gap =
            errors.into_iter().flatten().find(|error| !is_not_offered(error)).map(Error::to_string);
        Ok(Profile {
            gap,
            room_number: room.ok().and_then(|room| room.meeting_number),
            account_id: enterprise.ok().and_then(|enterprise| enterprise.enterprise_id),
            ..user
        })
    }

    /// The user's personal meeting room.
    pub async fn room(&self, session: &Session) -> Result<Room> {
        self.get(session, "reading the personal room", &["personal_meeting"], &[], room).await
    }

    /// Changes the room, keeping every other setting, known to this client or not.
    pub async fn update_room(&self, session: &Session, changes: &RoomChanges) -> Result<Room> {
        let request = self.request(session, Method::PUT, &["personal_meeting"]).await?;
        let mut body =
            self.editable(session, "reading the personal room", &["personal_meeting"]).await?;
        set(&mut body, "title", changes.title.as_deref());
        set(&mut body, "description", changes.description.as_deref());
        set(&mut body, "timezone", changes.timezone.as_deref());
        set(&mut body, "addAttendeePasscode", changes.requires_passcode);
        set(
            &mut body,
            "attendeePasscode",
            changes.passcode.as_ref().map(ExposeSecret::expose_secret),
        );
        self.send(session, Call::new("updating the personal room", request.json(&body)), room).await
    }

    /// The user's enterprise profile.
    pub async fn enterprise(&self, session: &Session) -> Result<Enterprise> {
        let decode = |profile: Json| {
            Ok(Enterprise {
                enterprise_id: profile.id("enterprise"),
                is_admin: profile.flag("enterpriseAdmin"),
                joined_at: profile.time_if_valid("joinDate"),
                expires_at: profile.time_if_valid("expiryDate"),
            })
        };
        self.get(session, "reading the enterprise profile", &["enterprise_profile"], &[], decode)
            .await
    }
}

fn room(room: Json) -> Result<Room> {
    Ok(Room {
        meeting_number: room.id("numericMeetingId"),
        title: room.text("title"),
        description: room.text("description"),
        timezone: room.id("timezone"),
        requires_passcode: room.flag("addAttendeePasscode"),
        passcode: room.text("attendeePasscode").map(Into::into),
    })
}

/// Not every user has an enterprise, and not every grant may see the room.
fn is_not_offered(error: &Error) -> bool {
    use ErrorKind::{NotCovered, NotFound, Rejected, Unauthorized};
    matches!(error.kind(), NotCovered | NotFound | Rejected | Unauthorized)
}
