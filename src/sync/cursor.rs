//! What a run lists, and how its end moves the stream's progress.

use serde::{Deserialize, Serialize};

use super::work::Depth;
use crate::config::Config;
use crate::model::{Outcome, Stream, Timestamp};
use crate::provider::Facts;
use crate::store::progress::Progress;

/// The earliest time that the settings want.
pub fn wanted_from(config: &Config, stream: Stream, now: Timestamp) -> Option<Timestamp> {
    let kept_from = config.retention.history_from(now).filter(|_| stream != Stream::Recordings);
    config.sync.since.max(kept_from)
}

/// The earliest time that is wanted and can be had. `None` is all that the provider has.
pub fn floor(config: &Config, facts: &Facts, stream: Stream, now: Timestamp) -> Option<Timestamp> {
    let reach = facts.history_reach.filter(|_| stream == Stream::History);
    wanted_from(config, stream, now).max(reach.map(|reach| now - reach))
}

/// Whether some of what is wanted has never been listed. Being asked for it once is enough:
/// the provider may simply not go back that far.
pub fn has_gap(progress: &Progress, floor: Option<Timestamp>) -> bool {
    let is_new_request =
        floor < progress.asked_from || (progress.asked_from.is_none() && floor.is_some());
    progress.covered_until.is_none() || (floor < progress.covered_from && is_new_request)
}

/// An unfinished complete listing, as stored in `resume`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resume {
    started_at: i64,
    /// `sync.since` at the time. A position is good only for the same query.
    since: Option<i64>,
    pub position: Option<String>,
}

impl Resume {
    pub fn new(started_at: Timestamp, since: Option<Timestamp>) -> Self {
        Self { started_at: started_at.unix(), since: since.map(Timestamp::unix), position: None }
    }

    pub fn stored(progress: &Progress, since: Option<Timestamp>) -> Option<Self> {
        let stored: Self = serde_json::from_str(progress.resume.as_deref()?).ok()?;
        (stored.since == since.map(Timestamp::unix)).then_some(stored)
    }

    pub fn at(self, position: String) -> Self {
        Self { position: Some(position), ..self }
    }

    pub fn began(&self, now: Timestamp) -> Timestamp {
        Timestamp::from_unix(self.started_at).unwrap_or(now).min(now)
    }
}

/// What a run that read its listing to the end has made sure of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coverage {
    /// Everything from this time up to the run's start.
    Recent { from: Option<Timestamp> },
    /// As `Recent`, by a listing of all from `floor` that began at `began`.
    Complete { from: Option<Timestamp>, floor: Option<Timestamp>, began: Timestamp },
    /// As `Recent`, having mended an old gap only from this time on, as no more is wanted.
    Narrowed { from: Option<Timestamp> },
    /// What can be found of a member's meetings from before their account's listing reaches.
    Older { floor: Option<Timestamp> },
}

/// How a run ended.
#[derive(Clone, Debug)]
pub struct Ending {
    pub depth: Depth,
    pub started_at: Timestamp,
    /// [`Progress::wakes`] when it began.
    pub wakes: i64,
    pub outcome: Outcome,
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
    pub coverage: Option<Coverage>,
}

/// `stored` is the progress as it stands now, which another run may have moved meanwhile.
pub fn advance(stored: Progress, ending: &Ending, now: Timestamp) -> Progress {
    // A time in the future means that the clock has been set back.
    let later =
        |time: Option<Timestamp>| time.filter(|time| *time <= now).max(Some(ending.started_at));
    let mut next = Progress {
        outcome: Some(ending.outcome),
        error: ending.error.clone(),
        runs: stored.runs + 1,
        ..stored
    };
    let is_complete = ending.depth == Depth::Complete;
    if is_complete {
        next.full_error = ending.error.clone().filter(|_| ending.outcome == Outcome::Failed);
    }
    // A consent that came meanwhile has made the stream due, and it must stay so.
    if next.wakes == ending.wakes {
        (next.attempted_at, next.retry_at) = (later(next.attempted_at), ending.retry_at);
        if is_complete {
            next.full_attempted_at = Some(ending.started_at);
        }
    }
    let from = match ending.coverage {
        None => return next,
        Some(Coverage::Older { floor }) => {
            return Progress { asked_from: floor, full_at: Some(ending.started_at), ..next };
        }
        Some(Coverage::Recent { from }) => from,
        Some(Coverage::Narrowed { from }) => {
            (next.covered_from, next.asked_from) =
                (next.covered_from.max(from), next.asked_from.max(from));
            next.covered_from
        }
        Some(Coverage::Complete { from, floor, began }) => {
            (next.asked_from, next.full_at, next.resume) = (floor, Some(began), None);
            from
        }
    };
    let joins_up = next.covered_until.is_some() && from <= next.covered_until;
    next.covered_from = if joins_up { next.covered_from.min(from) } else { from };
    next.covered_until = later(next.covered_until);
    next
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn at(seconds: i64) -> Option<Timestamp> {
        Timestamp::from_unix(seconds)
    }

    fn ending(started: i64, coverage: Option<Coverage>) -> Ending {
        let is_recent = matches!(coverage, Some(Coverage::Recent { .. }));
        Ending {
            depth: if is_recent { Depth::Recent } else { Depth::Complete },
            started_at: at(started).unwrap(),
            wakes: 0,
            outcome: if coverage.is_some() { Outcome::Ok } else { Outcome::Failed },
            error: coverage.is_none().then(|| "refused".into()),
            retry_at: None,
            coverage,
        }
    }

    fn covering(from: i64, until: i64) -> Progress {
        Progress {
            covered_from: at(from),
            asked_from: at(from),
            covered_until: at(until),
            ..Progress::default()
        }
    }

    #[test]
    fn a_gap_is_what_was_never_asked_for() {
        let unasked = Progress { asked_from: None, ..covering(50, 90) };
        let cut_short = Progress { asked_from: at(10), ..covering(50, 90) };
        for (progress, floor, gap) in [
            (Progress::default(), None, true),
            (covering(50, 90), at(60), false),
            (covering(50, 90), at(40), true),
            (covering(50, 90), None, true),
            (unasked.clone(), None, false),
            (unasked, at(40), true),
            (cut_short.clone(), at(20), false),
            (cut_short, at(5), true),
        ] {
            assert_eq!(has_gap(&progress, floor), gap, "{progress:?} {floor:?}");
        }
    }

    #[test]
    fn how_the_cursor_moves() {
        let complete = Coverage::Complete { from: at(10), floor: at(10), began: at(80).unwrap() };
        for (ending, from, until) in [
            (ending(100, None), 50, 90),
            (ending(100, Some(Coverage::Recent { from: at(85) })), 50, 100),
            // The provider forgot some of the time between the two runs.
            (ending(100, Some(Coverage::Recent { from: at(95) })), 95, 100),
            (ending(100, Some(Coverage::Narrowed { from: at(70) })), 70, 100),
            // A recent run overtook this one.
            (ending(80, Some(complete)), 10, 90),
            (ending(100, Some(Coverage::Older { floor: at(10) })), 50, 90),
        ] {
            let next = advance(covering(50, 90), &ending, at(200).unwrap());
            assert_eq!(
                (next.covered_from, next.covered_until),
                (at(from), at(until)),
                "{ending:?}"
            );
        }
    }

    #[test]
    fn a_recent_run_hides_neither_a_failed_full_sync_nor_a_new_consent() {
        let (now, recent) =
            (at(200).unwrap(), ending(110, Some(Coverage::Recent { from: at(85) })));
        let failed = advance(covering(50, 90), &ending(100, None), now);
        assert!(advance(failed, &recent, now).full_error.is_some());
        assert_eq!(
            advance(Progress { wakes: 1, ..covering(50, 90) }, &recent, now).attempted_at,
            None
        );
    }

    proptest! {
        #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn no_second_is_claimed_that_no_run_listed(runs in prop::collection::vec((0..60_i64, 0..30_i64, any::<bool>()), 1..12)) {
            let (mut progress, mut listed) = (Progress::default(), [false; 100]);
            let mut clock = 0;
            for (from, pause, succeeded) in runs {
                clock = (clock + pause).max(from).min(99);
                let coverage = succeeded.then_some(Coverage::Recent { from: at(from) });
                if succeeded {
                    listed[from as usize..=clock as usize].fill(true);
                }
                progress = advance(progress, &ending(clock, coverage), at(99).unwrap());
                if let Some((from, until)) = progress.covered_from.zip(progress.covered_until) {
                    prop_assert!((from.unix()..=until.unix()).all(|second| listed[second as usize]));
                }
            }
        }
    }
}
