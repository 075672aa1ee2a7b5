//! Fills the world with users who each have the same number of meetings.

use chrono::Weekday::{Fri, Mon, Thu, Tue, Wed};
use chrono::{Datelike, NaiveTime, SubsecRound, TimeDelta, Utc};
use serde_json::Map;

use super::additions::TEAMS;
use super::time::{Time, resolve, zone};
use super::{Kind, PastMeeting, Recurrence, Repeat, User, World, sample};

const ZONES: [&str; 4] =
    ["America/New_York", "Europe/London", "America/Los_Angeles", "Europe/Berlin"];
/// Days between a series' meetings, and its name; the rarest first.
const CADENCES: [(f64, &str); 6] = [
    (30.5, "monthly review"),
    (14.0, "retrospective"),
    (7.0, "weekly"),
    (3.5, "triage"),
    (2.33, "check-in"),
    (1.4, "stand-up"),
];
/// The share of history that is scheduled, and the share of past occurrences that is held.
const SCHEDULED: f64 = 0.8;
const HELD: f64 = 0.9;
/// Three hours, and room for a meeting to overrun.
const SETTLED: TimeDelta = TimeDelta::minutes(195);
/// Zoom refuses to describe a meeting after a year.
const ZOOM_DAYS: u32 = 360;

/// What to generate. `meetings`, `history` and `recordings` are exact counts for each user.
#[derive(Clone, Debug)]
pub struct Spec {
    /// 0 takes any free port.
    pub port: u16,
    pub seed: u64,
    pub bluejeans_users: usize,
    pub zoom_users: usize,
    pub webex_users: usize,
    pub meetings: usize,
    pub history: usize,
    /// At most `history`.
    pub recordings: usize,
    /// How far back history goes; on Zoom, 360 at most.
    pub days: u32,
}

impl Default for Spec {
    fn default() -> Self {
        Self {
            port: 0,
            seed: 1,
            bluejeans_users: 2,
            zoom_users: 2,
            webex_users: 0,
            meetings: 4,
            history: 12,
            recordings: 3,
            days: 90,
        }
    }
}

impl World {
    pub(super) fn populate(&mut self, spec: &Spec) {
        let now = Utc::now().trunc_subsecs(0);
        let mut counts =
            vec![(Kind::BlueJeans, spec.bluejeans_users), (Kind::Zoom, spec.zoom_users)];
        // An organisation without users would still draw on the seed, and change everyone else.
        if spec.webex_users > 0 {
            counts.push((Kind::Webex, spec.webex_users));
        }
        for (kind, count) in counts {
            let days = if kind == Kind::Zoom { spec.days.min(ZOOM_DAYS) } else { spec.days };
            let account = self.provider_id(kind);
            for _ in 0..count {
                self.add_user(kind, &account, now - TimeDelta::days(i64::from(days.max(1)) + 1));
            }
        }
        for user in 0..self.users.len() {
            let since = self.users[user].created + TimeDelta::days(1);
            self.fill_schedule(user, spec, since, now);
            self.fill_history(user, spec.history, since, now - SETTLED);
            for nth in 0..spec.recordings {
                self.add_recording(user, (2 * nth + 1) * spec.history / (2 * spec.recordings));
            }
        }
    }

    fn provider_id(&mut self, kind: Kind) -> String {
        match kind {
            Kind::BlueJeans => self.sampler.id().to_string(),
            Kind::Zoom => self.sampler.word(22),
            Kind::Webex => format!("Y2lzY29zcGFyazovL3Vz{}", self.sampler.word(56)),
        }
    }

    pub(super) fn add_user(&mut self, kind: Kind, account: &str, created: Time) {
        let email = sample::email(self.users.len());
        let user = User {
            kind,
            id: self.provider_id(kind),
            name: sample::name(&email),
            email,
            timezone: ZONES[self.users.len() % ZONES.len()].to_owned(),
            account: account.to_owned(),
            created,
            room_number: self.sampler.number(kind).to_string(),
            room_passcode: self.sampler.passcode(),
            room_extra: Map::new(),
            meetings: Vec::new(),
            history: Vec::new(),
            recordings: Vec::new(),
            free_plan: false,
            withheld_scopes: Vec::new(),
            extra: Map::new(),
        };
        self.users.push(user);
    }

    /// Alternates series with upcoming one-offs. A series is about as old and as frequent
    /// as its share of the history needs, so that few of its occurrences are no-shows.
    fn fill_schedule(&mut self, user: usize, spec: &Spec, since: Time, now: Time) {
        let days = (now - since).num_days() as f64;
        let wanted = spec.history as f64 * SCHEDULED / HELD / spec.meetings.div_ceil(2) as f64;
        let rarest = CADENCES.iter().take_while(|(gap, _)| gap * wanted > days).count();
        for nth in 0..spec.meetings {
            if nth % 2 == 0 {
                let cadence = (rarest + nth / 2 % 2).min(CADENCES.len() - 1);
                let gap = CADENCES[cadence].0;
                let age = (gap * wanted).min(days).max(gap + 7.0);
                self.add_series(user, cadence, now - TimeDelta::days(age as i64), now);
            } else {
                let day = now + TimeDelta::days(self.sampler.rng.i64(2..21));
                let start = self.working_time(user, day);
                self.add_meeting(user, start);
            }
        }
    }

    fn add_series(&mut self, user: usize, cadence: usize, begun: Time, now: Time) {
        let start = self.working_time(user, begun);
        let index = self.add_meeting(user, start);
        let (host, sampler) = (&mut self.users[user], &mut self.sampler);
        host.created = host.created.min(start - TimeDelta::days(1));
        let day = start.with_timezone(&zone(&host.timezone));
        let mut rule = Recurrence::new(match cadence {
            0 if day.day() > 28 => Repeat::MonthlyByWeek(-1, day.weekday()),
            0 => Repeat::MonthlyByWeek(day.day0() as i32 / 7 + 1, day.weekday()),
            1 | 2 => Repeat::Weekly(vec![day.weekday()]),
            3 => Repeat::Weekly(vec![Tue, Thu]),
            4 => Repeat::Weekly(vec![Mon, Wed, Fri]),
            _ => Repeat::Weekly(vec![Mon, Tue, Wed, Thu, Fri]),
        });
        rule.interval = if cadence == 1 { 2 } else { 1 };
        let meeting = &mut host.meetings[index];
        meeting.title = format!("{} {}", sampler.pick(&TEAMS), CADENCES[cadence].1);
        meeting.recurrence = Some(rule.clone());
        if let Some(first) = meeting.next_after(start) {
            (meeting.start, meeting.end) = (first.start, first.end);
        }
        let so_far = meeting.occurrences().take_while(|it| it.start < now).count() as u32;
        match sampler.rng.u8(..3) {
            0 if so_far <= 40 => rule.count = Some(so_far + 10),
            1 => rule.until = Some(now + TimeDelta::days(sampler.rng.i64(60..120))),
            _ => {}
        }
        meeting.recurrence = Some(rule);
    }

    fn fill_history(&mut self, user: usize, count: usize, since: Time, until: Time) {
        let (host, sampler) = (&self.users[user], &mut self.sampler);
        let mut slots = Vec::new();
        for meeting in &host.meetings {
            let over = meeting.occurrences().take_while(|it| it.end <= until);
            slots.extend(over.filter(|it| it.start >= since).map(|it| (meeting, it)));
        }
        sampler.rng.shuffle(&mut slots);
        slots.truncate((count as f64 * SCHEDULED).ceil().min(slots.len() as f64 * HELD) as usize);
        let mut history = Vec::with_capacity(count);
        history.extend(slots.into_iter().map(|(meeting, slot)| {
            let start = slot.start + TimeDelta::seconds(sampler.rng.i64(-120..180));
            let end = slot.end + TimeDelta::seconds(sampler.rng.i64(-480..360));
            PastMeeting {
                id: sampler.instance_id(host.kind, &meeting.number),
                number: meeting.number.clone(),
                title: meeting.title.clone(),
                start,
                end,
                participants: sampler.attendance(host, &meeting.invitees, start, end),
                extra: Map::new(),
            }
        }));
        self.users[user].history = history;
        while self.users[user].history.len() < count {
            let start = self.unplanned_start(user, since, until - TimeDelta::hours(1));
            self.add_past(user, start);
        }
        self.users[user].history.sort_by_key(|past| past.start);
    }

    /// A time in the span: in working hours, unless the span has next to none.
    pub(super) fn unplanned_start(&mut self, user: usize, since: Time, until: Time) -> Time {
        let mut any = since;
        for _ in 0..8 {
            any =
                since + TimeDelta::seconds(self.sampler.rng.i64(0..(until - since).num_seconds()));
            let start =
                self.working_time(user, any) + TimeDelta::seconds(self.sampler.rng.i64(0..1800));
            let is_same_day = (start - any).num_days() == 0;
            if is_same_day && (since..until).contains(&start) {
                return start;
            }
        }
        any
    }

    /// A half hour between nine and five on the user's working day at or after `day`.
    pub(super) fn working_time(&mut self, user: usize, day: Time) -> Time {
        let zone = zone(&self.users[user].timezone);
        let mut date = day.with_timezone(&zone).date_naive();
        while date.weekday().number_from_monday() > 5 {
            date += TimeDelta::days(1);
        }
        let time = TimeDelta::minutes(30 * self.sampler.rng.i64(18..34));
        resolve(zone, date.and_time(NaiveTime::MIN) + time)
    }
}
