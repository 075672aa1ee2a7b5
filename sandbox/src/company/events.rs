//! The bodies of Zoom's events. They describe the world as it is when they are made, and change
//! nothing in it, so a test can send one that is early, late or false.

use chrono::{SubsecRound, TimeDelta, Utc};
use serde_json::{Value, json};

use super::delivery::Delivery;
use super::state::Status;
use crate::World;
use crate::reply::{extend, numeric};
use crate::zoom::{event_recording, event_scheduled, timestamp};

/// One event, not yet signed.
#[derive(Clone, Debug)]
pub struct Event {
    pub body: Value,
}

impl Event {
    /// The challenge by which Zoom checks a URL.
    pub fn url_validation(plain_token: &str) -> Self {
        Self::new("endpoint.url_validation", json!({ "plainToken": plain_token }))
    }

    /// Signed now with an app's secret token.
    pub fn signed(&self, secret: &str) -> Delivery {
        Delivery::sign(self.body.to_string().into_bytes(), secret, Utc::now().timestamp())
    }

    fn new(name: &str, payload: Value) -> Self {
        let now = Utc::now().timestamp_millis();
        Self { body: json!({ "event": name, "payload": payload, "event_ts": now }) }
    }
}

impl World {
    /// `meeting.created`, `.updated`, `.deleted` or `.recovered`, or a webinar's like event.
    pub fn meeting_event(&self, name: &str, user: usize, meeting: usize) -> Event {
        let (host, meeting) = (&self.users[user], &self.users[user].meetings[meeting]);
        let mut object = event_scheduled(&self.company, host, meeting);
        let more = match name.rsplit('.').next() {
            Some("created") => {
                let settings = json!({ "use_pmi": false, "alternative_hosts": "" });
                let details = json!({
                    "password": meeting.passcode,
                    "creation_source": "web_portal",
                    "settings": settings,
                });
                extend(&mut object, details);
                json!({ "operation": "all" })
            }
            Some("updated") => {
                object = json!({ "id": meeting.id, "topic": meeting.title });
                json!({
                    "old_object": { "id": meeting.id, "topic": "An earlier topic" },
                    "time_stamp": Utc::now().timestamp_millis(),
                })
            }
            _ => {
                object.as_object_mut().map(|fields| fields.remove("join_url"));
                json!({ "operation": "all" })
            }
        };
        let mut payload = self.done_by(user, object);
        extend(&mut payload, more);
        Event::new(name, payload)
    }

    /// `meeting.ended` or `webinar.ended`. Its `id` is a string, and its `duration` as scheduled.
    pub fn ended_event(&self, user: usize, past: usize) -> Event {
        let (host, past) = (&self.users[user], &self.users[user].history[past]);
        let planned = host.meetings.iter().find(|meeting| meeting.number == past.number);
        let object = json!({
            "id": past.number,
            "uuid": past.id,
            "host_id": host.id,
            "host_email": host.email,
            "topic": past.title,
            "type": self.company.meeting_type(host, &past.number),
            "start_time": timestamp(past.start),
            "end_time": timestamp(past.end),
            "timezone": host.timezone,
            "duration": planned.map_or(0, |it| (it.end - it.start).num_minutes()),
        });
        let is_webinar = self.company.webinars.contains(&past.number);
        let name = if is_webinar { "webinar.ended" } else { "meeting.ended" };
        Event::new(name, json!({ "account_id": host.account, "object": object }))
    }

    /// `recording.completed`, `.transcript_completed`, `.trashed`, `.deleted` or `.recovered`.
    pub fn recording_event(&self, name: &str, user: usize, recording: usize) -> Event {
        let (host, recording) = (&self.users[user], &self.users[user].recordings[recording]);
        let mut object = event_recording(self, user, recording);
        object["id"] = numeric(&recording.number);
        let payload = if name.ends_with("completed") {
            extend(
                &mut object,
                json!({ "host_email": host.email, "password": recording.passcode }),
            );
            json!({ "account_id": host.account, "object": object })
        } else {
            self.done_by(user, object)
        };
        let mut event = Event::new(name, payload);
        if name != "recording.deleted" {
            event.body["download_token"] = format!("{}-download", recording.passcode).into();
        }
        event
    }

    /// `recording.batch_trashed`, for some of a user's recordings.
    pub fn batch_trashed_event(&self, user: usize, recordings: &[usize]) -> Event {
        let uuids: Vec<_> =
            recordings.iter().map(|index| &self.users[user].recordings[*index].id).collect();
        let mut payload = self.done_by(user, json!({ "meeting_uuids": uuids }));
        payload["operation"] = "trash_user_recordings".into();
        Event::new("recording.batch_trashed", payload)
    }

    /// `recording.batch_deleted`, for some of a user's recordings.
    pub fn batch_deleted_event(&self, user: usize, recordings: &[usize]) -> Event {
        let meetings = recordings.iter().map(|index| {
            let recording = &self.users[user].recordings[*index];
            let files: Vec<_> = recording.files.iter().map(|file| file.id.to_string()).collect();
            json!({ "meeting_uuid": recording.id, "recording_file_ids": files })
        });
        let object = json!({ "meetings": meetings.collect::<Value>() });
        Event::new("recording.batch_deleted", self.done_by(user, object))
    }

    /// `user.created`, `.activated`, `.deactivated`, `.deleted` or `.disassociated`.
    pub fn user_event(&self, name: &str, user: usize) -> Event {
        let person = &self.users[user];
        let (first_name, last_name) = person.first_and_last_name();
        let object = json!({
            "id": person.id,
            "first_name": first_name,
            "last_name": last_name,
            "email": person.email,
            "type": if person.free_plan { 1 } else { 2 },
        });
        let mut payload = self.done_by(user, object);
        if name == "user.created" {
            payload["creation_type"] = "create".into();
        }
        Event::new(name, payload)
    }

    /// `app_deauthorized`: the user removed the user-managed app.
    pub fn deauthorized_event(&self, user: usize) -> Event {
        let payload = json!({
            "account_id": self.users[user].account,
            "user_id": self.users[user].id,
            "client_id": self.zoom_client_id,
            "deauthorization_time": timestamp(Utc::now()),
            "signature": format!("{:032x}", fastrand::u128(..)),
        });
        let mut event = Event::new("app_deauthorized", payload);
        if self.company.options.deauthorized_time_in_payload {
            let time = event.body.as_object_mut().and_then(|body| body.remove("event_ts"));
            event.body["payload"]["event_ts"] = time.into();
        }
        event
    }

    /// Has an active user finish a meeting in their room now, and returns its `meeting.ended`.
    pub fn end_a_meeting(&mut self) -> Option<Event> {
        let mut hosts = self.staff();
        hosts.retain(|user| self.company.member(*user).status == Status::Active);
        let user = self.sampler.rng.choice(hosts)?;
        let past = self.add_past(user, Utc::now().trunc_subsecs(0) - TimeDelta::minutes(10));
        Some(self.ended_event(user, past))
    }

    fn done_by(&self, user: usize, object: Value) -> Value {
        let operator = &self.users[user];
        json!({
            "account_id": operator.account,
            "operator": operator.email,
            "operator_id": operator.id,
            "object": object,
        })
    }
}
