//! Plans and holds meetings for the first user, in minutes after a fixed time.

use chrono::{DateTime, TimeDelta, Utc};
use meetsync::sandbox::{Participant, Recurrence, Repeat};

use crate::harness::*;

pub struct Scene {
    pub rig: Rig,
    /// Minute 0.
    pub origin: DateTime<Utc>,
}

impl Scene {
    /// Minute 0 was two days and some hours ago.
    pub fn new(kind: Kind) -> Self {
        Self::of(solo(kind, 0, 0, 0))
    }

    pub fn of(spec: Spec) -> Self {
        Self { rig: Rig::imported(spec), origin: hours_ago(54) }
    }

    pub fn at(&self, minutes: i64) -> DateTime<Utc> {
        self.origin + TimeDelta::minutes(minutes)
    }

    /// Returns the meeting's number. An invitee's address is their name at example.com.
    pub fn plan(&self, from: i64, to: i64, invitees: &[&str]) -> String {
        let mut world = self.rig.world();
        let index = world.add_meeting(0, self.at(from));
        let meeting = &mut world.users[0].meetings[index];
        (meeting.end, meeting.timezone) = (self.at(to), "UTC".into());
        meeting.invitees = invitees.iter().map(|name| format!("{name}@example.com")).collect();
        meeting.number.clone()
    }

    /// An hour a day, from minute 0.
    pub fn plan_daily(&self, count: u32, invitees: &[&str]) -> String {
        let number = self.plan(0, 60, invitees);
        self.rig.world().users[0].meetings.last_mut().unwrap().recurrence =
            Some(Recurrence { count: Some(count), ..Recurrence::new(Repeat::Daily) });
        number
    }

    /// On Zoom.
    pub fn plan_in_room(&self, from: i64, to: i64, invitees: &[&str]) -> String {
        self.plan(from, to, invitees);
        let user = &mut self.rig.world().users[0];
        let meeting = user.meetings.last_mut().unwrap();
        let invitees: Vec<_> =
            meeting.invitees.iter().map(|email| json!({"email": email})).collect();
        meeting.extra.insert("pmi".into(), json!(user.room_number));
        meeting
            .extra
            .insert("settings".into(), json!({"use_pmi": true, "meeting_invitees": invitees}));
        user.room_number.clone()
    }

    pub fn hold(&self, number: &str, from: i64, to: i64, people: &[&str]) {
        let mut world = self.rig.world();
        let index = world.add_past(0, self.at(from));
        let past = &mut world.users[0].history[index];
        (past.number, past.end) = (number.into(), self.at(to));
        let connection = |name: &&str| {
            Participant::new(name, Some(&format!("{name}@example.com")), past.start, past.end)
        };
        past.participants = people.iter().map(connection).collect();
    }

    #[track_caller]
    pub fn sync(&self) {
        self.rig.ok("sync");
    }

    pub fn outcomes(&self) -> String {
        self.rig.rows("SELECT outcome FROM planned_vs_held ORDER BY starts_at").join(" ")
    }

    pub fn absent(&self) -> String {
        self.rig
            .rows("SELECT replace(email, '@example.com', '') FROM absent_invitees ORDER BY 1")
            .join(" ")
    }
}
