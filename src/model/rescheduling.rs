//! What a new reply about a scheduled meeting means for its stored occurrences.
//!
//! An occurrence is followed by the provider's id for it, or failing that by its time. One that
//! was held is never taken away, and editing a series does not rewrite its past.

use std::collections::HashMap;

use super::{HOUR, Span, Timestamp};

/// Without an id, a start that moves no further than this is the same sitting, corrected.
const CORRECTION: i64 = HOUR;
/// Two sittings of one series are further apart than this.
const SAME_DAY: i64 = 12 * HOUR;

#[derive(Clone, Debug)]
pub struct Stored {
    pub id: i64,
    /// The provider's id.
    pub key: Option<String>,
    pub span: Span,
    /// It was still on the schedule after its start.
    pub seen_begun: bool,
    pub is_held: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listed<'a> {
    pub key: Option<&'a str>,
    pub span: Span,
}

pub struct Reply<'a> {
    pub occurrences: Vec<Listed<'a>>,
    pub cancelled_keys: &'a [String],
    /// It says nothing of occurrences before this.
    pub from: Option<Timestamp>,
    /// The meeting is a series, or was until now.
    pub is_series: bool,
    pub received_at: Timestamp,
    /// When the meeting was last read.
    pub last_look: Timestamp,
    /// No earlier reply could store the occurrences before this.
    pub unread_before: Option<Timestamp>,
}

/// What to do about one occurrence. The numbers are positions among the stored ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    Add(Listed<'a>),
    /// It appeared after its start, so it may never have been planned beforehand.
    AddInDoubt(Listed<'a>),
    /// It stands as it is stored, under this key if one is given.
    Confirm(usize, Option<&'a str>),
    /// It has a new time. A meeting at the old one would be its meeting too.
    Move(usize, Listed<'a>),
    /// A one-off has a new date. A meeting at the old time would be a sitting of its own.
    Postpone(usize, Listed<'a>),
    /// It was called off, and that was seen only after its start.
    Cancel(usize),
    Withdraw(usize),
}

pub fn reconcile<'a>(stored: &[Stored], reply: &Reply<'a>) -> Vec<Step<'a>> {
    let mut pairs = Pairs::new(stored, reply);
    pairs.by_key();
    pairs.by_start();
    pairs.by_nearness();
    let mut steps = pairs.steps_for_pairs();
    steps.extend(pairs.postponed_one_off());

    let lost_future = pairs.unpaired().any(|(_, old)| old.span.starts_at > reply.received_at);
    let mut kept = Vec::new();
    for (index, old) in pairs.unpaired() {
        let step = step_for_missing(index, old, reply, lost_future);
        if step != Some(Step::Withdraw(index)) {
            kept.push(old.span.starts_at);
        }
        steps.extend(step);
    }
    steps.extend(pairs.new.iter().filter_map(|new| step_for_new(*new, reply, &kept)));
    steps
}

/// `lost_future` says that later occurrences are missing too, so the series was changed.
fn step_for_missing<'a>(
    index: usize,
    old: &Stored,
    reply: &Reply,
    lost_future: bool,
) -> Option<Step<'a>> {
    let start = old.span.starts_at;
    if old.is_held || old.seen_begun || Some(start) < reply.from {
        return None;
    }
    if start > reply.received_at {
        return Some(Step::Withdraw(index));
    }
    if reply.cancels(old) {
        return Some(Step::Cancel(index));
    }
    // A provider may simply stop listing what has passed.
    let reaches_back =
        reply.from.is_some() || reply.occurrences.iter().any(|new| new.span.starts_at <= start);
    Some(if reaches_back || lost_future {
        Step::Withdraw(index)
    } else {
        Step::Confirm(index, None)
    })
}

/// `kept` holds the starts of the stored occurrences that stay though the reply lacks them.
fn step_for_new<'a>(new: Listed<'a>, reply: &Reply, kept: &[Timestamp]) -> Option<Step<'a>> {
    let start = new.span.starts_at;
    if start > reply.received_at || !reply.is_series || Some(start) < reply.unread_before {
        return Some(Step::Add(new));
    }
    // Anything else is the past as an edited rule would have had it.
    let is_rewrite =
        start <= reply.last_look || kept.iter().any(|old| (*old - start).abs() < SAME_DAY);
    (!is_rewrite).then_some(Step::AddInDoubt(new))
}

impl Reply<'_> {
    fn cancels(&self, old: &Stored) -> bool {
        old.key.as_ref().is_some_and(|key| self.cancelled_keys.contains(key))
    }
}

struct Pairs<'r, 'a> {
    stored: &'r [Stored],
    reply: &'r Reply<'a>,
    /// For each stored occurrence, what it is in the reply.
    partners: Vec<Option<Listed<'a>>>,
    /// The reply's occurrences that are no stored one.
    new: Vec<Listed<'a>>,
}

impl<'r, 'a> Pairs<'r, 'a> {
    fn new(stored: &'r [Stored], reply: &'r Reply<'a>) -> Self {
        Self { stored, reply, partners: vec![None; stored.len()], new: reply.occurrences.clone() }
    }

    fn unpaired(&self) -> impl Iterator<Item = (usize, &'r Stored)> {
        self.stored.iter().enumerate().filter(|(index, _)| self.partners[*index].is_none())
    }

    /// Those that a new time could stand for.
    fn open(&self) -> impl Iterator<Item = (usize, &'r Stored)> {
        self.unpaired().filter(|(_, old)| !self.reply.cancels(old))
    }

    fn pair(&mut self, mut partner_of: impl FnMut(&Listed<'a>) -> Option<usize>) {
        self.new.retain(|new| {
            let Some(index) = partner_of(new) else { return true };
            self.partners[index] = Some(*new);
            false
        });
    }

    fn by_key(&mut self) {
        let keyed = self.unpaired().filter_map(|(index, old)| Some((old.key.as_deref()?, index)));
        let mut by_key: HashMap<_, _> = keyed.collect();
        self.pair(|new| by_key.remove(new.key?));
    }

    fn by_start(&mut self) {
        let mut by_start = HashMap::<_, Vec<_>>::new();
        for (index, old) in self.open() {
            by_start.entry(old.span.starts_at).or_default().push(index);
        }
        self.pair(|new| by_start.get_mut(&new.span.starts_at)?.pop());
    }

    fn by_nearness(&mut self) {
        let is_past_of_series =
            |old: &Stored| self.reply.is_series && (old.seen_begun || old.is_held);
        let mut open: Vec<_> = self.open().filter(|(_, old)| !is_past_of_series(old)).collect();
        self.pair(|new| {
            let is_near =
                |old: &Stored| (old.span.starts_at - new.span.starts_at).abs() <= CORRECTION;
            let position = open.iter().position(|(_, old)| is_near(old))?;
            Some(open.swap_remove(position).0)
        });
    }

    fn postponed_one_off(&mut self) -> Option<Step<'a>> {
        if self.reply.is_series {
            return None;
        }
        let (index, _) = self
            .open()
            .filter(|(_, old)| !old.is_held)
            .max_by_key(|(_, old)| old.span.starts_at)?;
        let new = self.new.pop()?;
        self.partners[index] = Some(new);
        Some(Step::Postpone(index, new))
    }

    fn steps_for_pairs(&self) -> Vec<Step<'a>> {
        let paired = || {
            let all = self.stored.iter().zip(&self.partners).enumerate();
            all.filter_map(|(index, (old, new))| Some((index, old, (*new)?)))
        };
        // An edit of the whole series moves every occurrence, the past ones too.
        let all_moved = paired().count() > 1
            && paired().all(|(_, old, new)| old.span.starts_at != new.span.starts_at);
        let step = |(index, old, new): (usize, &Stored, Listed<'a>)| {
            let stays_past = new.span.starts_at <= self.reply.received_at;
            let by_series_edit =
                old.span.starts_at == new.span.starts_at || (all_moved && stays_past);
            if old.span == new.span || (self.reply.is_series && old.seen_begun && by_series_edit) {
                Step::Confirm(index, new.key)
            } else {
                Step::Move(index, new)
            }
        };
        paired().map(step).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads "a@-24+": the key a, a start 24 hours ago, and marks for seen begun (+) or held (!).
    fn parse(text: &str) -> impl Iterator<Item = (Listed<'_>, &str)> {
        text.split_whitespace().map(|word| {
            let (key, rest) = word.split_once('@').unwrap();
            let hours: f64 = rest.trim_end_matches(['+', '!']).parse().unwrap();
            let starts_at = now() + (hours * 3600.0) as i64;
            let span = Span { starts_at, ends_at: Some(starts_at + HOUR) };
            (Listed { key: Some(key).filter(|key| !key.is_empty()), span }, rest)
        })
    }

    fn now() -> Timestamp {
        Timestamp::parse("2026-03-02T10:00:00Z").unwrap()
    }

    /// The last look was three hours ago, and the key x is cancelled.
    fn steps(is_series: bool, stored: &str, listed: &str) -> String {
        let stored: Vec<_> = parse(stored)
            .map(|(listed, marks)| Stored {
                id: 0,
                key: listed.key.map(Into::into),
                span: listed.span,
                seen_begun: marks.contains('+'),
                is_held: marks.contains('!'),
            })
            .collect();
        let reply = Reply {
            occurrences: parse(listed).map(|(listed, _)| listed).collect(),
            cancelled_keys: &["x".into()],
            from: None,
            is_series,
            received_at: now(),
            last_look: now() - 3 * HOUR,
            unread_before: None,
        };
        let hours = |new: Listed| (new.span.starts_at - now()) as f64 / 3600.0;
        let word = |step| match step {
            Step::Add(new) => Some(format!("add {}", hours(new))),
            Step::AddInDoubt(new) => Some(format!("doubt {}", hours(new))),
            Step::Confirm(..) => None,
            Step::Move(index, new) => Some(format!("move #{index} to {}", hours(new))),
            Step::Postpone(index, new) => Some(format!("postpone #{index} to {}", hours(new))),
            Step::Cancel(index) => Some(format!("cancel #{index}")),
            Step::Withdraw(index) => Some(format!("withdraw #{index}")),
        };
        reconcile(&stored, &reply).into_iter().filter_map(word).collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn a_sitting_of_a_series_is_there_once_and_its_past_stays() {
        for (stored, listed, expected) in [
            ("a@-24+ b@24", "a@-24 b@24", ""),
            ("a@-24+ b@24", "a@-24 b@-1", "move #1 to -1"),
            ("a@-24+ b@24", "a@5 b@24", "move #0 to 5"),
            ("a@-24+! b@24", "a@5 b@24", "move #0 to 5"),
            ("@-24+ @24", "a@-24 b@24", ""),
            ("a@-24+ b@24", "c@-22 d@26", "withdraw #1, add 26"),
            ("a@-24+ b@24", "a@-22 b@26", "move #1 to 26"),
            ("a@-24+ x@-1", "a@-24", "cancel #1"),
            ("a@-24+ x@-1!", "a@-24", ""),
            ("a@-24+ x@5", "a@-24", "withdraw #1"),
            ("@-1 @23", "@3 @27", "withdraw #0, withdraw #1, add 3, add 27"),
            ("@-1 @23", "@23", ""),
            ("@3 @27", "@-1 @23", "withdraw #0, withdraw #1, doubt -1, add 23"),
            ("@-2.5! @21.5", "@-1 @23", "withdraw #1, add 23"),
        ] {
            assert_eq!(steps(true, stored, listed), expected, "{stored} becomes {listed}");
        }
    }

    #[test]
    fn a_one_off_moves_unless_it_was_held() {
        for (stored, listed, expected) in [
            ("@5", "@48", "postpone #0 to 48"),
            ("@-5+", "@48", "postpone #0 to 48"),
            ("@-5+!", "@48", "add 48"),
            ("@-5+!", "@-4.5", "move #0 to -4.5"),
            ("@-5+! @48", "@72", "postpone #1 to 72"),
            ("@5", "", "withdraw #0"),
        ] {
            assert_eq!(steps(false, stored, listed), expected, "{stored} becomes {listed}");
        }
    }
}
