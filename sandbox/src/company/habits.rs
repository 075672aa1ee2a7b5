//! The departments of the made-up company, and how much its people meet.

use std::ops::RangeInclusive;

use chrono::Weekday::{self, Fri, Mon, Thu, Tue, Wed};

use crate::{Recurrence, Repeat};

pub(super) struct Department {
    /// `None` for people whose profile names none.
    pub name: Option<&'static str>,
    pub topics: [&'static str; 3],
    /// In percent, of its meetings.
    pub recorded: u32,
    pub with_customers: u32,
    /// In percent, of its busier hosts.
    pub webinar_hosts: u32,
}

const fn department(
    name: &'static str,
    topics: [&'static str; 3],
    [recorded, with_customers, webinar_hosts]: [u32; 3],
) -> Department {
    Department { name: Some(name), topics, recorded, with_customers, webinar_hosts }
}

/// Each with its share of the staff.
pub(super) static DEPARTMENTS: [(usize, Department); 8] = [
    (6, department("Engineering", ["design review", "incident review", "interview"], [8, 3, 0])),
    (4, department("Sales", ["discovery call", "customer demo", "renewal"], [22, 70, 10])),
    (2, department("Marketing", ["launch plan", "agency briefing", "campaign"], [10, 25, 100])),
    (3, department("Support", ["escalation", "onboarding", "handover"], [12, 50, 30])),
    (2, department("Product", ["roadmap workshop", "user interview", "kick-off"], [15, 20, 20])),
    (1, department("Finance", ["budget review", "audit call", "month end"], [1, 10, 0])),
    (1, department("People", ["interview", "induction", "policy Q&A"], [2, 30, 30])),
    (1, Department { name: None, ..department("", ["catch-up", "planning", "Q&A"], [5, 10, 0]) }),
];

/// The counts of meetings are for [`USUAL_DAYS`].
pub(super) struct Habit {
    pub series: RangeInclusive<usize>,
    pub cadences: &'static [Cadence],
    pub one_offs: RangeInclusive<usize>,
    pub upcoming: RangeInclusive<usize>,
    pub in_room: RangeInclusive<usize>,
    pub instant: RangeInclusive<usize>,
    /// In percent: those with a Basic account, and the others who never need over 40 minutes.
    pub basic: u32,
    pub brief: u32,
    pub is_busy: bool,
}

pub(super) const USUAL_DAYS: usize = 150;

/// Idle, light, regular and heavy hosts, each with their share of the staff.
pub(super) static HABITS: [(usize, Habit); 4] = [
    (
        5,
        Habit {
            series: 0..=0,
            cadences: &[],
            one_offs: 0..=0,
            upcoming: 0..=0,
            in_room: 0..=1,
            instant: 0..=0,
            basic: 45,
            brief: 50,
            is_busy: false,
        },
    ),
    (
        8,
        Habit {
            series: 0..=1,
            cadences: &[Cadence::Monthly, Cadence::Fortnightly],
            one_offs: 1..=7,
            upcoming: 0..=1,
            in_room: 0..=6,
            instant: 0..=6,
            basic: 25,
            brief: 35,
            is_busy: false,
        },
    ),
    (
        7,
        Habit {
            series: 1..=2,
            cadences: &[Cadence::Fortnightly, Cadence::Weekly, Cadence::Weekly],
            one_offs: 4..=12,
            upcoming: 0..=3,
            in_room: 0..=10,
            instant: 1..=10,
            basic: 4,
            brief: 10,
            is_busy: true,
        },
    ),
    (
        3,
        Habit {
            series: 2..=3,
            cadences: &[Cadence::Weekly, Cadence::Weekly, Cadence::Fortnightly, Cadence::Often],
            one_offs: 10..=24,
            upcoming: 1..=4,
            in_room: 2..=20,
            instant: 4..=20,
            basic: 0,
            brief: 0,
            is_busy: true,
        },
    ),
];

#[derive(Clone, Copy)]
pub(super) enum Cadence {
    Monthly,
    Fortnightly,
    Weekly,
    /// Three days a week.
    Often,
}

impl Cadence {
    /// The series' name, and its rule if it falls on `day`.
    pub fn series(self, day: Weekday) -> (&'static str, Recurrence) {
        let weekly = |days| Recurrence::new(Repeat::Weekly(days));
        match self {
            Self::Monthly => ("monthly review", Recurrence::new(Repeat::MonthlyByWeek(2, day))),
            Self::Fortnightly => ("retrospective", Recurrence { interval: 2, ..weekly(vec![day]) }),
            Self::Weekly => ("weekly", weekly(vec![day])),
            Self::Often if matches!(day, Tue | Thu) => ("triage", weekly(vec![Tue, Wed, Thu])),
            Self::Often => ("stand-up", weekly(vec![Mon, Wed, Fri])),
        }
    }
}

/// Deals out the choices in proportion to their shares, so that even a small staff has each.
pub(super) fn deal<T>(choices: &[(usize, T)], nth: usize) -> &T {
    /// Shares no factor with either table's total, so every position comes up in turn.
    const STRIDE: usize = 7;
    let total: usize = choices.iter().map(|(share, _)| share).sum();
    let mut position = nth * STRIDE % total;
    let mut index = 0;
    while position >= choices[index].0 {
        position -= choices[index].0;
        index += 1;
    }
    &choices[index].1
}
