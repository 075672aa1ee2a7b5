//! Gives one of the company's hosts the meetings that their habits call for.

use std::ops::RangeInclusive;

use chrono::{Datelike, SubsecRound, TimeDelta};
use serde_json::Map;

use super::habits::{Department, Habit, USUAL_DAYS};
use crate::time::{Time, zone};
use crate::{Kind, Meeting, PastMeeting, World};

/// In percent, of scheduled occurrences. The rest are no-shows.
const HELD: u32 = 88;
/// Nothing is held this close to now, so that everything held is over and settled.
const QUIET: TimeDelta = TimeDelta::hours(5);
const CUSTOMERS: [&str; 4] = [
    "alex.buyer@customer.example",
    "robin.client@customer.example",
    "kim.partner@supplier.example",
    "noor.prospect@elsewhere.example",
];
const WEBINARS: [&str; 3] = ["What's new this quarter", "Getting started", "Ask the experts"];

pub(super) struct Host {
    pub user: usize,
    pub department: &'static Department,
    pub habit: &'static Habit,
    /// Whether their meetings all end within 40 minutes.
    pub is_brief: bool,
    pub since: Time,
    /// When they were deactivated.
    pub left: Option<Time>,
    pub now: Time,
}

impl Host {
    /// The latest start of a meeting that they held.
    fn until(&self) -> Time {
        (self.now - QUIET).min(self.left.unwrap_or(self.now)).trunc_subsecs(0)
    }
}

impl World {
    pub(super) fn fill_calendar(&mut self, host: &Host, colleagues: &[usize]) {
        let habit = host.habit;
        for _ in 0..self.sampler.rng.usize(habit.series.clone()) {
            self.plan_series(host, colleagues);
        }
        for _ in 0..self.how_many(host, &habit.one_offs) {
            let start = self.past_slot(host);
            self.plan(host, colleagues, start);
        }
        if host.left.is_none() {
            for _ in 0..self.sampler.rng.usize(habit.upcoming.clone()) {
                let start = self.future_slot(host);
                self.plan(host, colleagues, start);
            }
        }
        if self.company.member(host.user).has_webinar_add_on {
            self.plan_webinars(host, colleagues);
        }
        self.hold_planned(host);
        self.hold_unplanned(host, colleagues);
        self.users[host.user].history.sort_by_key(|past| past.start);
        self.record_some(host);
    }

    /// A count from the range, scaled to how long the host has been with the company.
    fn how_many(&mut self, host: &Host, usual: &RangeInclusive<usize>) -> usize {
        let days = (host.until() - host.since).num_days().unsigned_abs() as usize;
        let rounding = self.sampler.rng.usize(..USUAL_DAYS);
        (self.sampler.rng.usize(usual.clone()) * days + rounding) / USUAL_DAYS
    }

    fn past_slot(&mut self, host: &Host) -> Time {
        self.unplanned_start(host.user, host.since, host.until())
    }

    fn future_slot(&mut self, host: &Host) -> Time {
        let day = host.now + TimeDelta::days(self.sampler.rng.i64(2..21));
        self.working_time(host.user, day)
    }

    fn invite(&mut self, host: &Host, colleagues: &[usize]) -> Vec<String> {
        let size = self.sampler.pick(&[1, 1, 2, 3, 4, 5, 7]);
        let chosen = self.sampler.rng.choose_multiple(colleagues, size);
        let mut invited: Vec<_> = chosen.iter().map(|it| self.users[**it].email.clone()).collect();
        if invited.is_empty() || self.sampler.chance(host.department.with_customers) {
            invited.insert(0, self.sampler.pick(&CUSTOMERS).to_owned());
        }
        invited
    }

    fn length(&mut self, host: &Host) -> TimeDelta {
        let choices: &[i64] = if host.is_brief { &[15, 25, 30] } else { &[25, 30, 30, 45, 60, 90] };
        TimeDelta::minutes(self.sampler.pick(choices))
    }

    /// Schedules a one-off on the half hour before `start`.
    fn plan(&mut self, host: &Host, colleagues: &[usize], start: Time) -> &mut Meeting {
        let start = start - TimeDelta::seconds(start.timestamp() % 1800);
        let (invitees, length) = (self.invite(host, colleagues), self.length(host));
        let topic = self.sampler.pick(&host.department.topics);
        let index = self.add_meeting(host.user, start);
        let meeting = &mut self.users[host.user].meetings[index];
        meeting.title = title(host, topic);
        meeting.end = start + length;
        meeting.invitees = invitees;
        meeting.created -= TimeDelta::days(3);
        meeting
    }

    fn plan_series(&mut self, host: &Host, colleagues: &[usize]) {
        let cadence = self.sampler.pick(host.habit.cadences);
        let begun = host.since + TimeDelta::days(self.sampler.rng.i64(1..15));
        let start = self.working_time(host.user, begun);
        let ends = host.now + TimeDelta::days(self.sampler.rng.i64(45..100));
        let meeting = self.plan(host, colleagues, start);
        let day = start.with_timezone(&zone(&meeting.timezone)).weekday();
        let (name, mut rule) = cadence.series(day);
        meeting.title = title(host, name);
        meeting.recurrence = Some(rule.clone());
        if let Some(first) = meeting.next_after(start) {
            (meeting.start, meeting.end) = (first.start, first.end);
        }
        rule.until = Some(host.left.unwrap_or(ends).max(meeting.end).trunc_subsecs(0));
        meeting.recurrence = Some(rule);
    }

    fn plan_webinars(&mut self, host: &Host, colleagues: &[usize]) {
        let count = self.how_many(host, &(2..=5)).max(1);
        let mut starts: Vec<_> = (0..count).map(|_| self.past_slot(host)).collect();
        if host.left.is_none() {
            starts.push(self.future_slot(host));
        }
        for start in starts {
            let name = self.sampler.pick(&WEBINARS);
            let webinar = self.plan(host, colleagues, start);
            webinar.title = name.to_owned();
            webinar.end = webinar.start + TimeDelta::hours(1);
            webinar.invitees.clear();
            let number = webinar.number.clone();
            self.company.webinars.insert(number);
        }
    }

    fn hold_planned(&mut self, host: &Host) {
        let (user, sampler) = (&self.users[host.user], &mut self.sampler);
        let mut history = Vec::new();
        for meeting in &user.meetings {
            let is_webinar = self.company.webinars.contains(&meeting.number);
            for slot in meeting.occurrences().take_while(|it| it.start <= host.until()) {
                if !is_webinar && !sampler.chance(HELD) {
                    continue;
                }
                let start = slot.start + TimeDelta::seconds(sampler.rng.i64(-120..180));
                let end = slot.end + TimeDelta::seconds(sampler.rng.i64(-420..360));
                let invited = match is_webinar {
                    true => audience(sampler.rng.usize(12..60)),
                    false => meeting.invitees.clone(),
                };
                history.push(PastMeeting {
                    id: sampler.instance_id(Kind::Zoom, &meeting.number),
                    number: meeting.number.clone(),
                    title: meeting.title.clone(),
                    start,
                    end,
                    participants: sampler.attendance(user, &invited, start, end),
                    extra: Map::new(),
                });
            }
        }
        self.users[host.user].history = history;
    }

    /// Meetings in the personal room, then instant ones, each with a number of its own.
    fn hold_unplanned(&mut self, host: &Host, colleagues: &[usize]) {
        let in_room = self.how_many(host, &host.habit.in_room);
        let instant = self.how_many(host, &host.habit.instant);
        for nth in 0..in_room + instant {
            let (start, invited) = (self.past_slot(host), self.invite(host, colleagues));
            let end = start + self.length(host) * self.sampler.rng.i32(30..110) / 100;
            let end = end.trunc_subsecs(0);
            let (user, sampler) = (&mut self.users[host.user], &mut self.sampler);
            let (number, place) = if nth < in_room {
                (user.room_number.clone(), "Personal Meeting Room")
            } else {
                let number = sampler.number(Kind::Zoom).to_string();
                self.company.instant_meetings.insert(number.clone());
                (number, "Zoom Meeting")
            };
            let past = PastMeeting {
                id: sampler.instance_id(Kind::Zoom, &number),
                number,
                title: format!("{}'s {place}", user.name),
                start,
                end,
                participants: sampler.attendance(user, &invited, start, end),
                extra: Map::new(),
            };
            user.history.push(past);
        }
    }

    /// Every webinar, and the department's share of the rest. Basic users cannot record.
    fn record_some(&mut self, host: &Host) {
        if self.users[host.user].free_plan {
            return;
        }
        for index in 0..self.users[host.user].history.len() {
            let number = &self.users[host.user].history[index].number;
            if self.company.webinars.contains(number)
                || self.sampler.chance(host.department.recorded)
            {
                self.add_recording(host.user, index);
            }
        }
    }
}

fn title(host: &Host, topic: &str) -> String {
    format!("{} {topic}", host.department.name.unwrap_or("Team"))
}

fn audience(size: usize) -> Vec<String> {
    let address = |nth| crate::sample::email(nth).replace("@example.com", "@audience.example");
    (0..size).map(address).collect()
}
