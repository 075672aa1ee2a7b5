//! What a listed item needs, and what a failure to get one means.

use crate::model::{DAY, Timestamp};
use crate::provider::{Error, ErrorKind};
use crate::store::Known;
use crate::store::failures::Recorded;

/// A refusal that has gone on for this long is no longer a passing one.
const LASTING_AFTER: i64 = DAY;

/// What one run does about things that may not have changed.
#[derive(Clone, Copy)]
pub struct Habits {
    pub now: Timestamp,
    /// Fetch even what seems unchanged.
    pub refetches: bool,
    /// Fetch whatever has no digest, since nothing else shows a change in it.
    pub distrusts_references: bool,
    /// Items from this time on may still change, and are looked at again in turn.
    pub recent_since: Option<Timestamp>,
    pub heeds_back_off: bool,
    /// Ask even for what is waiting out a failure, or was refused for good.
    pub retries_everything: bool,
}

impl Habits {
    pub fn leaves_alone(&self, failure: &Recorded) -> bool {
        let is_backing_off = self.heeds_back_off && failure.retry_at > self.now;
        (failure.permanent || is_backing_off) && !self.retries_everything
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Need {
    Nothing,
    Fetch,
    /// Part of it was still to come, so it is fetched again now.
    Finish,
    /// It may have changed, and is fetched when its turn comes.
    Recheck,
}

/// What is stored in place of an item's digest if the item may grow without that changing.
pub fn provisional(digest: &str) -> String {
    format!("{digest} so far")
}

/// For an entry that does not hold its whole item.
pub fn need(
    digest: Option<&str>,
    at: Option<Timestamp>,
    known: Option<&Known>,
    failure: Option<&Recorded>,
    habits: &Habits,
) -> Need {
    let Some(known) = known.filter(|_| failure.is_none()) else {
        let waits = failure.is_some_and(|failure| habits.leaves_alone(failure));
        return if waits { Need::Nothing } else { Need::Fetch };
    };
    // A provisional digest that still matches says no more than none at all.
    let digest = digest.filter(|digest| known.digest != Some(provisional(digest)));
    match digest {
        _ if habits.refetches => Need::Fetch,
        _ if known.unfinished => Need::Finish,
        Some(digest) if known.digest.as_deref() == Some(digest) => Need::Nothing,
        Some(_) => Need::Fetch,
        None if habits.distrusts_references => Need::Fetch,
        None if habits.recent_since.is_some_and(|since| at >= Some(since)) => Need::Recheck,
        None => Need::Nothing,
    }
}

/// How an item came to be asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Why {
    Listed,
    /// Something else suggests that it exists.
    Guessed,
    /// It is stored, or failed before, and this run's listing lacks it.
    Unlisted,
}

/// What is known of an item that could not be had.
#[derive(Clone, Copy)]
pub struct Case {
    pub why: Why,
    pub is_stored: bool,
    /// History is never deleted, whatever the provider forgets.
    pub can_be_deleted: bool,
    pub at: Option<Timestamp>,
    pub failing_since: Option<Timestamp>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Nothing is wrong.
    Dismiss,
    Retry,
    /// It is noted, and only a full sync asks again.
    GiveUp,
    /// The provider has confirmed that it is gone.
    Forget,
    /// It has become someone else's.
    Disown,
    /// It may never have existed, which only a listing of its time can settle.
    Doubt,
}

pub fn judge(error: &Error, case: Case, now: Timestamp) -> Verdict {
    let Case { why, is_stored, can_be_deleted, at, failing_since } = case;
    let is_lasting = failing_since.is_some_and(|since| now - since >= LASTING_AFTER);
    // One that is unlisted and has never failed was stored when it was asked for.
    let went_meanwhile = !is_stored && failing_since.is_none();
    match (error.kind(), why) {
        (ErrorKind::TooOld, _) | (ErrorKind::NotFound, Why::Guessed) => {
            // A meeting that is being recorded now is not history yet.
            if is_stored || at >= Some(now - DAY) { Verdict::Dismiss } else { Verdict::GiveUp }
        }
        (ErrorKind::NotServed, _) => Verdict::GiveUp,
        (ErrorKind::NotFound | ErrorKind::Forbidden, Why::Unlisted) if went_meanwhile => {
            Verdict::Dismiss
        }
        (ErrorKind::NotFound, Why::Unlisted) if !is_stored => Verdict::Doubt,
        (ErrorKind::NotFound, Why::Unlisted) if can_be_deleted => Verdict::Forget,
        (ErrorKind::Forbidden, Why::Unlisted) if can_be_deleted && is_stored => Verdict::Disown,
        (ErrorKind::Forbidden, Why::Unlisted) if can_be_deleted => Verdict::Doubt,
        (ErrorKind::NotFound | ErrorKind::Forbidden, _) if is_lasting && !can_be_deleted => {
            Verdict::GiveUp
        }
        _ => Verdict::Retry,
    }
}

#[cfg(test)]
mod tests {
    use ErrorKind::*;

    use super::*;
    use crate::model::Kind;

    fn now() -> Timestamp {
        Timestamp::from_unix(100 * DAY).unwrap()
    }

    #[test]
    fn what_a_listed_item_needs() {
        let known = |digest: &str, unfinished| Known {
            digest: Some(digest.into()),
            kind: Kind::Meeting,
            unfinished,
        };
        let failure = |permanent, retry_at| Recorded {
            user: 1,
            source_id: String::new(),
            at: None,
            first_failed_at: now(),
            permanent,
            retry_at,
        };
        let usual = Habits {
            now: now(),
            refetches: false,
            distrusts_references: false,
            recent_since: Some(now() - DAY),
            heeds_back_off: true,
            retries_everything: false,
        };
        let (old, new) = (Some(now() - 2 * DAY), Some(now()));
        let (same, waiting, lasting) =
            (known("a", false), failure(false, now() + 1), failure(true, now()));
        for (number, (digest, at, known, failure, habits, wanted)) in [
            (Some("a"), old, None, None, usual, Need::Fetch),
            (Some("a"), new, Some(&same), None, usual, Need::Nothing),
            (Some("a"), new, Some(&known(&provisional("a"), false)), None, usual, Need::Recheck),
            (Some("a"), old, Some(&known(&provisional("a"), false)), None, usual, Need::Nothing),
            (Some("b"), old, Some(&known(&provisional("a"), false)), None, usual, Need::Fetch),
            (Some("b"), old, Some(&same), None, usual, Need::Fetch),
            (Some("a"), old, Some(&known("a", true)), None, usual, Need::Finish),
            (Some("a"), old, Some(&same), None, Habits { refetches: true, ..usual }, Need::Fetch),
            (None, old, Some(&same), None, usual, Need::Nothing),
            (None, new, Some(&same), None, usual, Need::Recheck),
            (
                None,
                None,
                Some(&same),
                None,
                Habits { distrusts_references: true, ..usual },
                Need::Fetch,
            ),
            (Some("a"), old, Some(&same), Some(&waiting), usual, Need::Nothing),
            (
                Some("a"),
                old,
                Some(&same),
                Some(&waiting),
                Habits { heeds_back_off: false, ..usual },
                Need::Fetch,
            ),
            (
                None,
                old,
                None,
                Some(&lasting),
                Habits { heeds_back_off: false, ..usual },
                Need::Nothing,
            ),
            (
                None,
                old,
                None,
                Some(&lasting),
                Habits { retries_everything: true, ..usual },
                Need::Fetch,
            ),
        ]
        .into_iter()
        .enumerate()
        {
            assert_eq!(need(digest, at, known, failure, &habits), wanted, "case {number}");
        }
    }

    #[test]
    fn only_the_providers_word_on_an_unlisted_item_deletes_it() {
        let stored = Case {
            why: Why::Unlisted,
            is_stored: true,
            can_be_deleted: true,
            at: None,
            failing_since: None,
        };
        let absent = Case { is_stored: false, ..stored };
        let history = Case { can_be_deleted: false, ..stored };
        let guess = Case { why: Why::Guessed, is_stored: false, ..history };
        let for_a_day = Some(now() - DAY);
        for (number, (kind, case, wanted)) in [
            (NotFound, stored, Verdict::Forget),
            (NotFound, Case { why: Why::Listed, ..stored }, Verdict::Retry),
            (NotFound, Case { failing_since: for_a_day, ..absent }, Verdict::Doubt),
            (Forbidden, Case { failing_since: for_a_day, ..absent }, Verdict::Doubt),
            (NotFound, absent, Verdict::Dismiss),
            (Forbidden, absent, Verdict::Dismiss),
            (Unavailable, absent, Verdict::Retry),
            (NotFound, history, Verdict::Retry),
            (Unavailable, stored, Verdict::Retry),
            (Rejected, stored, Verdict::Retry),
            (Forbidden, stored, Verdict::Disown),
            (Forbidden, history, Verdict::Retry),
            (Forbidden, Case { failing_since: for_a_day, ..history }, Verdict::GiveUp),
            (Unavailable, Case { failing_since: for_a_day, ..history }, Verdict::Retry),
            (NotFound, Case { at: Some(now()), ..guess }, Verdict::Dismiss),
            (NotFound, Case { at: Some(now() - 2 * DAY), ..guess }, Verdict::GiveUp),
            (NotServed, Case { at: Some(now()), ..guess }, Verdict::GiveUp),
            (TooOld, history, Verdict::Dismiss),
        ]
        .into_iter()
        .enumerate()
        {
            assert_eq!(judge(&Error::new(kind, ""), case, now()), wanted, "case {number}");
        }
    }
}
