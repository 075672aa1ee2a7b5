//! Which meeting was held for which occurrence, among those that share a meeting number.
//!
//! The answer depends on neither the order of the inputs nor their ids. Plans and meetings affect
//! each other only where their `reach` overlaps, so a change is worked out from its neighbours.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::{DAY, HOUR, MINUTE, Span, Timestamp};

/// How early a meeting may begin under a number of its own.
pub const EARLY: i64 = HOUR;
/// The same in a personal room, where an earlier call is more likely another one running over.
const EARLY_IN_ROOM: i64 = 15 * MINUTE;
/// How long after the planned end a meeting may begin under a number of its own.
const LATE: i64 = HOUR;
/// A call that begins this soon after another ended is that call, restarted.
const RESTART: i64 = 5 * MINUTE;
/// What a plan without an end is taken to last.
const USUAL_LENGTH: i64 = HOUR;
/// No meeting belongs to a plan whose start is further than this from its own.
pub const FURTHEST: i64 = 2 * DAY;

/// What a plan is the plan of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Occurrence(i64),
    /// A sitting that was taken off the schedule. It takes only a meeting that fits no other.
    Withdrawn(i64),
}

/// When an occurrence is planned for, or once was.
#[derive(Clone, Debug)]
pub struct Plan {
    pub target: Target,
    pub span: Span,
    /// The number is a personal room's, which serves unplanned calls too.
    pub in_room: bool,
    /// The provider's id for the scheduled meeting. It settles ties.
    pub source_id: String,
}

#[derive(Clone, Debug)]
pub struct Held {
    pub id: i64,
    pub started_at: Timestamp,
    pub ended_at: Option<Timestamp>,
    /// The occurrence that the provider itself says it was held for.
    pub named: Option<i64>,
}

/// A span of time, with both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reach {
    pub from: Timestamp,
    pub to: Timestamp,
}

impl Reach {
    pub fn of_plan(span: Span) -> Self {
        Self { from: span.starts_at - EARLY, to: planned_end(span) + LATE }
    }

    pub fn of_meeting(started_at: Timestamp, ended_at: Option<Timestamp>) -> Self {
        Self {
            from: started_at - RESTART,
            to: started_at.max(ended_at.unwrap_or(started_at)) + RESTART,
        }
    }

    pub fn touches(self, other: Self) -> bool {
        self.from <= other.to && other.from <= self.to
    }

    pub fn widened(self, by: i64) -> Self {
        Self { from: self.from - by, to: self.to + by }
    }

    pub fn union(self, other: Self) -> Self {
        Self { from: self.from.min(other.from), to: self.to.max(other.to) }
    }
}

fn planned_end(span: Span) -> Timestamp {
    span.ends_at.filter(|end| *end > span.starts_at).unwrap_or(span.starts_at + USUAL_LENGTH)
}

impl Held {
    pub fn reach(&self) -> Reach {
        Reach::of_meeting(self.started_at, self.ended_at)
    }

    fn end(&self) -> Timestamp {
        self.ended_at.unwrap_or(self.started_at).max(self.started_at)
    }

    fn length(&self) -> i64 {
        self.end() - self.started_at
    }

    fn overlap(&self, plan: &Plan) -> i64 {
        (self.end().min(planned_end(plan.span)) - self.started_at.max(plan.span.starts_at)).max(0)
    }

    fn is_near(&self, plan: &Plan) -> bool {
        (self.started_at - plan.span.starts_at).abs() <= FURTHEST
            && self.started_at <= Reach::of_plan(plan.span).to
            && self.end() >= Reach::of_plan(plan.span).from
    }

    /// It was under way for more than half of the plan.
    fn runs_through(&self, plan: &Plan) -> bool {
        self.is_near(plan) && 2 * self.overlap(plan) > planned_end(plan.span) - plan.span.starts_at
    }

    fn could_be(&self, plan: &Plan) -> bool {
        let (start, end) = (plan.span.starts_at, planned_end(plan.span));
        let reaches_start = self.ended_at.is_none_or(|ended| ended > start);
        let fits = if plan.in_room {
            (start - EARLY_IN_ROOM..end).contains(&self.started_at) && reaches_start
        } else {
            // A short call that is over before the start is a sound check.
            let in_earnest = reaches_start || 2 * self.length() >= end - start;
            (start - EARLY..end + LATE).contains(&self.started_at) && in_earnest
        };
        (fits && self.is_near(plan)) || self.runs_through(plan)
    }

    /// Least for the plan that shares the largest part of their time, then for the nearest.
    fn misfit<'a>(&self, plan: &'a Plan) -> impl Ord + use<'a> {
        let (start, end) = (plan.span.starts_at, planned_end(plan.span));
        let together = self.end().max(end) - self.started_at.min(start);
        let shared_in_millionths = self.overlap(plan) * 1_000_000 / together.max(1);
        let is_withdrawn = matches!(plan.target, Target::Withdrawn(_));
        let distance = (self.started_at - start).abs();
        (is_withdrawn, Reverse(shared_in_millionths), distance, start, end, &plan.source_id)
    }

    fn adjoins(&self, other: &Self) -> bool {
        self.started_at - other.end() <= RESTART && other.started_at - self.end() <= RESTART
    }
}

/// Plans and meetings that touch nothing outside their group, and so can be assigned alone.
pub struct Group {
    pub reach: Reach,
    pub plans: Vec<Plan>,
    pub meetings: Vec<Held>,
}

/// The smallest such groups, in order of time.
pub fn groups(plans: Vec<Plan>, meetings: Vec<Held>) -> Vec<Group> {
    let plans = plans.into_iter().map(|plan| (Reach::of_plan(plan.span), Some(plan), None));
    let meetings = meetings.into_iter().map(|meeting| (meeting.reach(), None, Some(meeting)));
    let mut all: Vec<_> = plans.chain(meetings).collect();
    all.sort_by_key(|(reach, ..)| reach.from);
    let mut groups = Vec::<Group>::new();
    for (reach, plan, meeting) in all {
        let open = groups.pop_if(|last| last.reach.touches(reach));
        let mut group = open.unwrap_or(Group { reach, plans: Vec::new(), meetings: Vec::new() });
        group.reach = group.reach.union(reach);
        group.plans.extend(plan);
        group.meetings.extend(meeting);
        groups.push(group);
    }
    groups
}

/// Each meeting's id, with what it was held for.
pub fn assign(plans: &[Plan], meetings: &[Held]) -> BTreeSet<(i64, Target)> {
    let mut plans: Vec<_> = plans.iter().collect();
    plans.sort_by_key(|plan| (plan.span.starts_at, plan.span.ends_at, &plan.source_id));
    let mut meetings: Vec<_> = meetings.iter().collect();
    meetings.sort_by_key(|meeting| (meeting.started_at, meeting.ended_at));

    let own = meetings.iter().map(|meeting| best_fit(&plans, meeting)).collect();
    let mut pairing = Pairing { plans, meetings, own };
    pairing.give_back_late_starts();
    pairing.join_restarts();
    pairing.with_those_run_through()
}

fn best_fit(plans: &[&Plan], meeting: &Held) -> Option<Target> {
    if let Some(occurrence) = meeting.named {
        return Some(Target::Occurrence(occurrence));
    }
    let candidates = plans.iter().filter(|plan| meeting.could_be(plan));
    candidates.min_by_key(|plan| meeting.misfit(plan)).map(|plan| plan.target)
}

/// Plans and meetings in order of time.
struct Pairing<'a> {
    plans: Vec<&'a Plan>,
    meetings: Vec<&'a Held>,
    /// For each meeting, the one thing that it chiefly belongs to.
    own: Vec<Option<Target>>,
}

impl Pairing<'_> {
    /// The meetings near a plan that chiefly belong to it.
    fn meetings_of(&self, plan: &Plan) -> impl Iterator<Item = &Held> {
        let all = self.meetings.iter().zip(&self.own);
        all.filter(|(meeting, own)| **own == Some(plan.target) && meeting.is_near(plan))
            .map(|(meeting, _)| *meeting)
    }

    /// A late meeting can fit the next plan best. If that plan has a later meeting as well, and
    /// the one before has none, it is one each.
    fn give_back_late_starts(&mut self) {
        for plan in self.plans.clone() {
            if matches!(plan.target, Target::Withdrawn(_))
                || self.meetings_of(plan).next().is_some()
            {
                continue;
            }
            let is_spare = |index: usize| {
                let meeting = self.meetings[index];
                let later = self
                    .meetings
                    .get(index + 1)
                    .filter(|next| next.started_at - meeting.end() <= 2 * RESTART);
                meeting.named.is_none()
                    && meeting.could_be(plan)
                    && 3 * meeting.overlap(plan) >= meeting.length().max(1)
                    && later.is_some()
                    && self.own[index + 1] == self.own[index]
            };
            if let Some(index) = (0..self.meetings.len()).find(|index| is_spare(*index)) {
                self.own[index] = Some(plan.target);
            }
        }
    }

    /// A meeting that fits no plan goes with the one that it continues, or that continues it.
    fn join_restarts(&mut self) {
        let count = self.meetings.len();
        let forwards = (1..count).map(|index| (index, index - 1));
        let backwards = (1..count).rev().map(|index| (index - 1, index));
        for (index, neighbour) in forwards.chain(backwards) {
            let (meeting, target) = (self.meetings[index], self.own[neighbour]);
            // Only part of a call, then: not another call that ran over into the plan's time.
            let is_part_of = |plan: &&Plan| {
                let early = if plan.in_room { EARLY_IN_ROOM } else { EARLY };
                let around = plan.span.starts_at - early..planned_end(plan.span) + EARLY_IN_ROOM;
                Some(plan.target) == target
                    && around.contains(&meeting.started_at)
                    && meeting.is_near(plan)
            };
            if self.own[index].is_none()
                && meeting.adjoins(self.meetings[neighbour])
                && self.plans.iter().any(is_part_of)
            {
                self.own[index] = target;
            }
        }
    }

    /// Adds the further plans that a meeting ran through, unless it merely delayed their own.
    fn with_those_run_through(&self) -> BTreeSet<(i64, Target)> {
        let mut pairs = BTreeSet::new();
        for (meeting, own) in self.meetings.iter().zip(&self.own) {
            pairs.extend(own.map(|target| (meeting.id, target)));
            for plan in self.plans.iter().filter(|plan| meeting.runs_through(plan)) {
                let is_delay =
                    self.meetings_of(plan).any(|other| other.length() > meeting.overlap(plan));
                if meeting.named.is_none()
                    && matches!(plan.target, Target::Occurrence(_))
                    && !is_delay
                {
                    pairs.insert((meeting.id, plan.target));
                }
            }
        }
        pairs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From and to, in minutes after ten o'clock.
    type Minutes = (i64, i64);

    fn at(minutes: i64) -> Timestamp {
        Timestamp::parse("2026-03-02T10:00:00Z").unwrap() + minutes * MINUTE
    }

    fn plans(spans: &[Minutes], in_room: bool) -> Vec<Plan> {
        let plan = |(&(from, to), id): (&Minutes, i64)| Plan {
            target: Target::Occurrence(id),
            span: Span { starts_at: at(from), ends_at: Some(at(to)) },
            in_room,
            source_id: id.to_string(),
        };
        spans.iter().zip(0..).map(plan).collect()
    }

    fn meetings(spans: &[Minutes]) -> Vec<Held> {
        let held = |(&(from, to), id): (&Minutes, i64)| Held {
            id,
            started_at: at(from),
            ended_at: Some(at(to)),
            named: None,
        };
        spans.iter().zip(0..).map(held).collect()
    }

    /// Such as "0a 1b": the first meeting is the first plan's, and so on.
    fn pairs(plans: &[Plan], meetings: &[Held]) -> String {
        let word = |(meeting, target)| match target {
            Target::Occurrence(id) => format!("{meeting}{}", char::from(b'a' + id as u8)),
            Target::Withdrawn(_) => format!("{meeting}-"),
        };
        assign(plans, meetings).into_iter().map(word).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn under_its_own_number_a_meeting_may_be_early_late_or_restarted() {
        let cases: &[(&str, Minutes, &[Minutes], &str)] = &[
            ("a dropped call", (0, 60), &[(0, 25), (27, 60)], "0a 1a"),
            ("dropped before the start", (0, 60), &[(-10, -2), (-1, 60)], "0a 1a"),
            ("after the planned end", (0, 15), &[(20, 35)], "0a"),
            ("over before the start", (0, 15), &[(-20, -5)], "0a"),
            ("a sound check", (0, 60), &[(-40, -38)], ""),
            ("hours later", (0, 30), &[(300, 330)], ""),
            ("open since the morning", (0, 30), &[(-180, 40)], "0a"),
        ];
        for (name, plan, held, expected) in cases {
            assert_eq!(pairs(&plans(&[*plan], false), &meetings(held)), *expected, "{name}");
        }
    }

    #[test]
    fn in_a_room_each_plan_gets_its_own_meeting() {
        let cases: &[(&str, &[Minutes], &str)] = &[
            ("the second begins early", &[(0, 25), (27, 90)], "0a 1b"),
            ("the first runs over", &[(2, 50), (52, 90)], "0a 1b"),
            ("both are late", &[(20, 50), (52, 90)], "0a 1b"),
            ("only the second", &[(27, 90)], "0b"),
            ("only the second, restarted", &[(27, 40), (42, 90)], "0b 1b"),
            ("one call for both", &[(0, 90)], "0a 0b"),
            ("one call for both, restarted", &[(0, 80), (82, 90)], "0a 0b 1b"),
            ("restarted after the end", &[(30, 88), (91, 100)], "0b 1b"),
            ("an earlier call runs over", &[(-40, 5)], ""),
            ("an earlier call, then the first", &[(-40, 1), (2, 30)], "1a"),
            ("a call afterwards", &[(100, 130)], ""),
        ];
        let plans = plans(&[(0, 30), (30, 90)], true);
        for (name, held, expected) in cases {
            assert_eq!(pairs(&plans, &meetings(held)), *expected, "{name}");
        }
    }

    #[test]
    fn the_providers_link_decides_and_a_withdrawn_plan_comes_last() {
        let (mut plans, mut held) = (plans(&[(0, 30), (30, 60)], false), meetings(&[(0, 30)]));
        plans[0].target = Target::Withdrawn(0);
        assert_eq!(pairs(&plans, &held), "0b");
        assert_eq!(pairs(&plans[..1], &held), "0-");
        held[0].named = Some(2);
        assert_eq!(pairs(&plans, &held), "0c");
    }

    #[test]
    fn order_does_not_matter_and_only_a_meeting_that_runs_through_has_two_plans() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let planned: Vec<_> = (0..rng.usize(..6))
                .map(|_| (rng.i64(0..20) * 15, rng.i64(1..6) * 15))
                .map(|(from, length)| (from, from + length))
                .collect();
            let (mut held, mut free_from) = (Vec::new(), -60);
            for _ in 0..rng.usize(..8) {
                let from = free_from + rng.i64(0..30);
                free_from = from + rng.i64(1..90);
                held.push((from, free_from));
            }
            let (mut plans, mut meetings) = (plans(&planned, rng.bool()), meetings(&held));
            let expected = assign(&plans, &meetings);
            for meeting in &meetings {
                let own = plans.iter().filter(|plan| expected.contains(&(meeting.id, plan.target)));
                assert!(own.filter(|plan| !meeting.runs_through(plan)).count() <= 1, "seed {seed}");
            }
            rng.shuffle(&mut plans);
            rng.shuffle(&mut meetings);
            assert_eq!(assign(&plans, &meetings), expected, "seed {seed}");
            let by_group = groups(plans, meetings).into_iter();
            let by_group = by_group.flat_map(|group| assign(&group.plans, &group.meetings));
            assert_eq!(by_group.collect::<BTreeSet<_>>(), expected, "seed {seed}");
        }
    }
}
