//! Rate limits: a sliding second, and Zoom's allowance for a UTC day.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use chrono::{NaiveDate, Utc};

use super::{Kind, Options, User};

/// Usage by Zoom account or Webex user; all of BlueJeans is under `None`.
#[derive(Default)]
pub(super) struct Limits(HashMap<Option<String>, Usage>);

#[derive(Default)]
struct Usage {
    last_second: VecDeque<Instant>,
    day: NaiveDate,
    calls_that_day: u32,
}

pub(super) enum Exceeded {
    Second,
    Day,
}

impl Limits {
    /// Charges one call to the limits that `user` shares. A refused call costs nothing.
    pub fn charge(
        &mut self,
        user: &User,
        arrived: Instant,
        options: &Options,
    ) -> Result<(), Exceeded> {
        let account = match user.kind {
            Kind::BlueJeans => None,
            Kind::Zoom => Some(user.account.clone()),
            Kind::Webex => Some(user.id.clone()),
        };
        let daily_limit = options.daily_limit.filter(|_| user.kind == Kind::Zoom);
        let usage = self.0.entry(account).or_default();
        let today = Utc::now().date_naive();
        if usage.day != today {
            (usage.day, usage.calls_that_day) = (today, 0);
        }
        let is_old = |call: &mut Instant| arrived.duration_since(*call) >= Duration::from_secs(1);
        while usage.last_second.pop_front_if(is_old).is_some() {}

        let calls_that_second = usage.last_second.len() as u32;
        let exceeded = if daily_limit.is_some_and(|limit| usage.calls_that_day >= limit) {
            Exceeded::Day
        } else if options.rate_limit.is_some_and(|limit| calls_that_second >= limit) {
            Exceeded::Second
        } else {
            usage.last_second.push_back(arrived);
            usage.calls_that_day += 1;
            return Ok(());
        };
        Err(exceeded)
    }
}
