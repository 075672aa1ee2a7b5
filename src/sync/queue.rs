//! Which waiting work starts next.
//!
//! Each provider has so many places for each priority, so neither an outage nor a backfill takes
//! the places of anything else. The order between priorities is kept request by request, in the
//! transport. Within a lane, rate limits take turns.

use std::collections::{HashMap, VecDeque};

use crate::provider::Priority;

/// Where a piece of work lines up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub provider: &'static str,
    pub priority: Priority,
    pub limit: String,
}

pub struct Queue<T> {
    lanes: HashMap<(Priority, &'static str), Lane<T>>,
}

struct Lane<T> {
    /// The rate limits that have work, waiting or under way.
    shares: HashMap<String, Share<T>>,
    /// Those with work waiting, whose turn is next first.
    turns: VecDeque<String>,
    running: usize,
}

struct Share<T> {
    waiting: VecDeque<T>,
    running: usize,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { lanes: HashMap::new() }
    }
}

impl<T> Queue<T> {
    pub fn push_back(&mut self, ticket: Ticket, work: T) {
        self.line(ticket).push_back(work);
    }

    /// For the next stage of a job, which has waited its turn already.
    pub fn push_front(&mut self, ticket: Ticket, work: T) {
        self.line(ticket).push_front(work);
    }

    /// The next work that has a place. Its ticket goes to [`Self::finish`].
    pub fn start(&mut self, places: usize) -> Option<(Ticket, T)> {
        self.lanes.iter_mut().find_map(|(&(priority, provider), lane)| {
            let (limit, work) = lane.start(places)?;
            Some((Ticket { provider, priority, limit }, work))
        })
    }

    pub fn finish(&mut self, ticket: &Ticket) {
        let key = (ticket.priority, ticket.provider);
        let Some(lane) = self.lanes.get_mut(&key) else { return };
        let Some(share) = lane.shares.get_mut(&ticket.limit) else { return };
        (lane.running, share.running) = (lane.running - 1, share.running - 1);
        if share.running == 0 && share.waiting.is_empty() {
            lane.shares.remove(&ticket.limit);
        }
        if lane.shares.is_empty() {
            self.lanes.remove(&key);
        }
    }

    pub fn running(&self) -> usize {
        self.lanes.values().map(|lane| lane.running).sum()
    }

    fn line(&mut self, Ticket { provider, priority, limit }: Ticket) -> &mut VecDeque<T> {
        let lane = self.lanes.entry((priority, provider)).or_insert_with(|| Lane {
            shares: HashMap::new(),
            turns: VecDeque::new(),
            running: 0,
        });
        let share = lane
            .shares
            .entry(limit.clone())
            .or_insert_with(|| Share { waiting: VecDeque::new(), running: 0 });
        if share.waiting.is_empty() {
            lane.turns.push_back(limit);
        }
        &mut share.waiting
    }
}

impl<T> Lane<T> {
    /// A slow rate limit comes to hold every place. The others then get their part on top.
    fn start(&mut self, places: usize) -> Option<(String, T)> {
        if self.running >= 2 * places {
            return None;
        }
        let part = (places / self.shares.len().max(1)).max(1);
        let has_place = |limit: &String| {
            self.running < places
                || self.shares.get(limit).is_some_and(|share| share.running < part)
        };
        let limit = self.turns.remove(self.turns.iter().position(has_place)?)?;
        let share = self.shares.get_mut(&limit)?;
        let work = share.waiting.pop_front()?;
        (self.running, share.running) = (self.running + 1, share.running + 1);
        if !share.waiting.is_empty() {
            self.turns.push_back(limit.clone());
        }
        Some((limit, work))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::provider::Priority::{Backfill, Full, Incremental};

    fn ticket(provider: &'static str, priority: Priority, limit: &str) -> Ticket {
        Ticket { provider, priority, limit: limit.into() }
    }

    #[test]
    fn work_that_never_ends_takes_no_one_elses_places() {
        for (other, places) in [
            (ticket("b", Full, "1"), 4),
            (ticket("a", Incremental, "1"), 4),
            (ticket("a", Full, "2"), 2),
            (ticket("a", Full, "1"), 0),
        ] {
            let mut queue = Queue::default();
            (0..9).for_each(|_| queue.push_back(ticket("a", Full, "1"), false));
            assert_eq!(std::iter::from_fn(|| queue.start(4)).count(), 4);
            (0..9).for_each(|_| queue.push_back(other.clone(), true));
            let started: Vec<_> =
                std::iter::from_fn(|| queue.start(4)).map(|(_, is_other)| is_other).collect();
            assert_eq!(started, vec![true; places], "{other:?}");
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn everything_starts_once_in_order_and_within_bounds(
            places in 1..5_usize,
            steps in prop::collection::vec((0..6_usize, any::<bool>()), 0..80),
        ) {
            let (mut queue, mut running, mut started) = (Queue::default(), VecDeque::new(), Vec::new());
            let mut steps_left = steps.iter().enumerate();
            loop {
                let step = steps_left.next();
                if let Some((number, (limit, _))) = step {
                    queue.push_back(ticket("a", Backfill, &limit.to_string()), (*limit, number));
                }
                while let Some((ticket, work)) = queue.start(places) {
                    running.push_back(ticket);
                    started.push(work);
                }
                prop_assert!(queue.running() <= 2 * places);
                match step {
                    Some((_, (_, false))) => {}
                    _ => match running.pop_front() {
                        Some(ticket) => queue.finish(&ticket),
                        None if step.is_none() => break,
                        None => {}
                    },
                }
            }
            started.sort_by_key(|(limit, _)| *limit);
            prop_assert!(started.len() == steps.len() && started.is_sorted_by(|a, b| a < b));
            prop_assert!(queue.lanes.is_empty());
        }
    }
}
