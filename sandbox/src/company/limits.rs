//! Zoom's classes of call: a rate for each, and one daily allowance for the two heaviest.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use chrono::{NaiveDate, Utc};
use serde::Serialize;

use super::options::{CompanyOptions, Plan};
use crate::limits::Exceeded;

/// The label by which Zoom limits a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    Light,
    Medium,
    Heavy,
    ResourceIntensive,
}

/// What the Server-to-Server app has asked for, refused calls included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Tokens issued.
    pub tokens: u64,
    pub light: u64,
    pub medium: u64,
    pub heavy: u64,
    pub resource_intensive: u64,
}

#[derive(Default)]
pub(super) struct Meter {
    recent: HashMap<Class, VecDeque<Instant>>,
    day: NaiveDate,
    heavy_that_day: u32,
}

impl Class {
    /// As in `X-RateLimit-Category`.
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Light => "Light",
            Self::Medium => "Medium",
            Self::Heavy => "Heavy",
            Self::ResourceIntensive => "Resource-intensive",
        }
    }

    /// So many calls in so long.
    fn rate(self, plan: Plan) -> (usize, Duration) {
        let (pro, business, seconds) = match self {
            Self::Light => (30, 80, 1),
            Self::Medium => (20, 60, 1),
            Self::Heavy => (10, 40, 1),
            Self::ResourceIntensive => (10, 20, 60),
        };
        (if plan == Plan::Pro { pro } else { business }, Duration::from_secs(seconds))
    }
}

impl Counts {
    /// API calls of every class.
    pub fn calls(&self) -> u64 {
        self.light + self.medium + self.heavy + self.resource_intensive
    }

    pub(super) fn add(&mut self, class: Class) {
        match class {
            Class::Light => self.light += 1,
            Class::Medium => self.medium += 1,
            Class::Heavy => self.heavy += 1,
            Class::ResourceIntensive => self.resource_intensive += 1,
        }
    }
}

impl Meter {
    /// A refused call costs nothing.
    pub fn charge(
        &mut self,
        class: Class,
        arrived: Instant,
        options: &CompanyOptions,
    ) -> Result<(), Exceeded> {
        let today = Utc::now().date_naive();
        if self.day != today {
            (self.day, self.heavy_that_day) = (today, 0);
        }
        let is_heavy = matches!(class, Class::Heavy | Class::ResourceIntensive);
        let allowance = options.heavy_daily_limit.unwrap_or(match options.plan {
            Plan::Pro => 30_000,
            Plan::Business => 60_000,
        });
        if is_heavy && self.heavy_that_day >= allowance {
            return Err(Exceeded::Day);
        }

        let (calls, period) = class.rate(options.plan);
        let recent = self.recent.entry(class).or_default();
        while recent.pop_front_if(|call| arrived.duration_since(*call) >= period).is_some() {}
        if options.limits_rates && recent.len() >= calls {
            return Err(Exceeded::Second);
        }
        recent.push_back(arrived);
        self.heavy_that_day += u32::from(is_heavy);
        Ok(())
    }
}
