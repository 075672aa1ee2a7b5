//! A semaphore that is fair between rate limits, and ordered within each.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::provider::session::Priority;

/// Every so many turns go to whoever has waited longest, so that nothing waits for ever.
const OLDEST_EVERY: u32 = 8;
/// A party that has had no reply for this long no longer counts against the others.
pub const STALLED_AFTER: Duration = Duration::from_secs(1);

/// Whom a permit is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub provider: &'static str,
    /// Tells rate limits apart.
    pub limit: usize,
    pub priority: Priority,
}

struct Holding {
    party: Party,
    open: usize,
    /// When it took its first permit, or last gave one back.
    moved_at: Instant,
}

/// Who holds how many permits, and the rule for who gets the next.
struct Ledger {
    size: usize,
    /// Whether a stalled party's permits are lent to others.
    lends: bool,
    holdings: Vec<Holding>,
    turns: u32,
}

impl Ledger {
    fn open(&self, test: impl Fn(&Holding) -> bool) -> usize {
        self.holdings.iter().filter(|holding| test(holding)).map(|holding| holding.open).sum()
    }

    fn is_stalled(&self, holding: &Holding, now: Instant) -> bool {
        self.lends && now.saturating_duration_since(holding.moved_at) >= STALLED_AFTER
    }

    /// Beside a stalled party, another provider gets all the room, and its own gets a little.
    fn has_room_for(&self, party: Party, now: Instant) -> bool {
        let counted = self.open(|held| held.party == party || !self.is_stalled(held, now));
        let of_provider = self.open(|held| held.party.provider == party.provider);
        let is_modest = self.open(|held| held.party == party) < self.size.div_ceil(8);
        counted < self.size
            && (of_provider < self.size || (is_modest && of_provider <= 2 * self.size))
    }

    /// Of those in line, oldest first, the one whose rate limit holds least and whose work
    /// matters most.
    fn choose(&self, line: impl Iterator<Item = Party>, now: Instant) -> Option<usize> {
        if self.open(|held| !self.is_stalled(held, now)) >= self.size {
            return None;
        }
        let by_age = self.turns % OLDEST_EVERY == OLDEST_EVERY - 1;
        let rank = |party: Party| {
            let held = self.open(|held| held.party.limit == party.limit);
            (held, (!by_age).then_some(party.priority))
        };
        let able = line.enumerate().filter(|(_, party)| self.has_room_for(*party, now));
        able.min_by_key(|(_, party)| rank(*party)).map(|(index, _)| index)
    }

    fn take(&mut self, party: Party, now: Instant) {
        self.turns = self.turns.wrapping_add(1);
        match self.holdings.iter_mut().find(|held| held.party == party) {
            Some(held) => held.open += 1,
            None => self.holdings.push(Holding { party, open: 1, moved_at: now }),
        }
    }

    fn give_back(&mut self, party: Party, now: Instant) {
        if let Some(held) = self.holdings.iter_mut().find(|held| held.party == party) {
            (held.open, held.moved_at) = (held.open - 1, now);
        }
        self.holdings.retain(|held| held.open > 0);
    }
}

struct State {
    ledger: Ledger,
    line: VecDeque<(Party, oneshot::Sender<Permit>)>,
}

#[derive(Clone)]
pub struct Gate(Arc<Mutex<State>>);

/// Held until dropped.
pub struct Permit(Option<(Gate, Party)>);

impl Gate {
    /// Lets one through at a time, however long it takes.
    pub fn single_file() -> Self {
        Self::new(1, false)
    }

    /// Lets `size` through, and more while some of them hang.
    pub fn lending(size: usize) -> Self {
        Self::new(size, true)
    }

    fn new(size: usize, lends: bool) -> Self {
        let ledger = Ledger { size, lends, holdings: Vec::new(), turns: 0 };
        Self(Arc::new(Mutex::new(State { ledger, line: VecDeque::new() })))
    }

    pub fn resize(&self, size: usize) {
        let mut state = self.0.lock();
        state.ledger.size = size;
        self.admit(&mut state);
    }

    /// Nothing wakes a waiter when another party stalls, so ask again after [`STALLED_AFTER`].
    pub async fn enter(&self, party: Party) -> Permit {
        let (sender, receiver) = oneshot::channel();
        {
            let mut state = self.0.lock();
            if state.line.front().is_some_and(|(_, waiter)| waiter.is_closed()) {
                state.line.retain(|(_, waiter)| !waiter.is_closed());
            }
            state.line.push_back((party, sender));
            self.admit(&mut state);
        }
        receiver.await.unwrap_or(Permit(None))
    }

    fn admit(&self, State { ledger, line }: &mut State) {
        let now = Instant::now();
        while let Some(index) = ledger.choose(line.iter().map(|(party, _)| *party), now) {
            let Some((party, waiter)) = line.remove(index) else { break };
            match waiter.send(Permit(Some((self.clone(), party)))) {
                Ok(()) => ledger.take(party, now),
                // The waiter has left, so this permit was never counted.
                Err(mut unused) => unused.0 = None,
            }
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if let Some((gate, party)) = self.0.take() {
            let mut state = gate.0.lock();
            state.ledger.give_back(party, Instant::now());
            gate.admit(&mut state);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Priority::{Backfill, Event, Incremental, Links};
    use super::*;

    fn party(provider: &'static str, limit: usize, priority: Priority) -> Party {
        Party { provider, limit, priority }
    }

    fn ledger(size: usize, held: &[Party], now: Instant) -> Ledger {
        let mut ledger = Ledger { size, lends: true, holdings: Vec::new(), turns: 0 };
        held.iter().for_each(|party| ledger.take(*party, now));
        Ledger { turns: 0, ..ledger }
    }

    #[test]
    fn within_a_limit_the_order_holds_and_the_last_still_gets_turns() {
        let now = Instant::now();
        let line = [Backfill, Links, Incremental, Event].map(|priority| party("a", 1, priority));
        let mut ledger = ledger(1, &[], now);
        let mut chosen = Vec::new();
        for _ in 0..OLDEST_EVERY {
            let index = ledger.choose(line.into_iter(), now).unwrap();
            ledger.take(line[index], now);
            assert_eq!(ledger.choose(line.into_iter(), now), None);
            ledger.give_back(line[index], now);
            chosen.push(index);
        }
        assert_eq!(chosen, [3, 3, 3, 3, 3, 3, 3, 0]);
    }

    #[test]
    fn the_limit_that_holds_least_goes_first() {
        let (now, busy) = (Instant::now(), party("a", 1, Event));
        let line = [busy, party("a", 2, Backfill)];
        assert_eq!(ledger(4, &[busy; 3], now).choose(line.into_iter(), now), Some(1));
    }

    #[test]
    fn a_party_that_hangs_holds_up_only_itself() {
        let (then, hung) = (Instant::now(), party("a", 1, Backfill));
        let (ledger, now) = (ledger(8, &[hung; 8], then), then + STALLED_AFTER);
        for other in [party("b", 2, Backfill), party("a", 3, Backfill), party("a", 1, Event)] {
            assert!(!ledger.has_room_for(other, then));
            assert!(ledger.has_room_for(other, now));
        }
        assert!(!ledger.has_room_for(hung, now));
    }
}
