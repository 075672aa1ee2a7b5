//! What is due. It follows from stored progress, so runs that were missed are made up, once.

use std::cell::RefCell;
use std::collections::HashMap;

use super::cursor::{floor, has_gap};
use super::work::{Depth, Mode, Step, Work};
use crate::config::Config;
use crate::model::{DAY, HOUR, Outcome, Stream, Timestamp};
use crate::provider::{Facts, Priority};
use crate::store::progress::{Progress, Streams};

/// Events count as arriving for this many periods of `schedule.scheduled_meetings`. By default
/// that is 16 hours, which is longer than a company's night.
const PERIODS_WITHOUT_EVENTS: usize = 64;

/// The facts that are the same for everyone in a plan.
pub struct Rules<'a> {
    pub config: &'a Config,
    pub mode: Mode,
    pub now: Timestamp,
    /// The daemon has just started, which is how an operator says "try again".
    pub is_first_plan: bool,
    /// Most users were last synced at one of a few times.
    fired: RefCell<HashMap<(Option<Stream>, Timestamp), bool>>,
}

/// How a subject's data is read.
#[derive(Clone, Copy)]
pub enum Route<'a> {
    OwnGrant,
    Account,
    /// With their account's token. Its own listings serve them, unless those are refused.
    Member {
        account: &'a Streams,
        is_deactivated: bool,
        has_events: bool,
    },
}

/// Whether an account's listing of a stream stands in for each member's own.
pub fn account_serves(account: &Progress) -> bool {
    account.outcome != Some(Outcome::Off)
}

impl<'a> Rules<'a> {
    pub fn new(config: &'a Config, mode: Mode, now: Timestamp) -> Self {
        Self { config, mode, now, is_first_plan: false, fired: RefCell::default() }
    }

    pub fn events_are_arriving(&self, last_event: Option<Timestamp>) -> bool {
        let cron = self.config.schedule.of(Stream::Scheduled);
        let runs = std::iter::successors(last_event, |time| cron?.next_after(*time));
        runs.take(PERIODS_WITHOUT_EVENTS + 1).any(|run| run > self.now)
    }

    /// Whether a stream's own schedule, or with `None` the full one, has fired since then.
    fn has_fired(&self, stream: Option<Stream>, since: Timestamp) -> bool {
        let schedule = &self.config.schedule;
        let cron = stream.map_or(Some(&schedule.full), |stream| schedule.of(stream));
        let look =
            || cron.and_then(|cron| cron.next_after(since)).is_some_and(|next| next <= self.now);
        *self.fired.borrow_mut().entry((stream, since)).or_insert_with(look)
    }

    /// Whether everything is to be listed again, though nothing is known to be missing.
    pub fn is_full(&self, progress: &Progress) -> bool {
        match self.mode {
            Mode::Full => true,
            Mode::Now => false,
            Mode::Scheduled => progress.full_at.is_some_and(|last| self.has_fired(None, last)),
        }
    }

    pub fn is_older_than_a_day(&self, time: Option<Timestamp>) -> bool {
        time.is_none_or(|time| !(0..DAY).contains(&(self.now - time)))
    }

    fn is_held_back(&self, progress: &Progress) -> bool {
        progress.retry_at > Some(self.now)
            && match self.mode {
                Mode::Scheduled => true,
                Mode::Now => progress.outcome == Some(Outcome::Off),
                Mode::Full => false,
            }
    }

    fn is_its_turn(&self, stream: Stream, progress: &Progress) -> bool {
        let has_failed = matches!(progress.outcome, Some(Outcome::Failed | Outcome::Partial));
        // A run in the future means that the clock has been set back.
        let has_come = |last: Timestamp| {
            last > self.now + 60 || self.has_fired(Some(stream), last) || self.has_fired(None, last)
        };
        !self.is_held_back(progress)
            && (self.mode != Mode::Scheduled
                || (self.is_first_plan && has_failed)
                || progress.attempted_at.is_none_or(has_come))
    }

    /// A full sync that fails is put off for longer and longer, so that passes stay cheap.
    fn full_sync_is_resting(&self, progress: &Progress) -> bool {
        let (Some(failed), Some(succeeded)) = (progress.full_attempted_at, progress.full_at) else {
            return false;
        };
        let rest = ((failed - succeeded) / 4).clamp(0, 6 * HOUR);
        self.mode == Mode::Scheduled
            && progress.full_error.is_some()
            && (failed..failed + rest).contains(&self.now)
    }

    /// The runs of a stream that is listed by date.
    fn dated(&self, facts: &Facts, stream: Stream, progress: &Progress, route: Route) -> Vec<Step> {
        let floor = floor(self.config, facts, stream, self.now);
        let step = |depth, priority| Step { work: Work::Pull(stream, depth), priority };
        if let Route::Member { account, .. } = route {
            let account =
                if stream == Stream::History { &account.history } else { &account.recordings };
            if account_serves(account) {
                let reaches_further = stream == Stream::History
                    && account.covered_until.is_some()
                    && floor < account.covered_from;
                let is_unasked = self.mode == Mode::Full
                    || progress.full_at.is_none()
                    || floor < progress.asked_from;
                let is_due = reaches_further && is_unasked && self.is_its_turn(stream, progress);
                return Vec::from_iter(is_due.then(|| step(Depth::Complete, Priority::Backfill)));
            }
        }
        let is_its_turn = self.is_its_turn(stream, progress);
        // An account's backfill can take hours, and new meetings must not wait for it.
        let has_a_start = progress.covered_until.is_some()
            || (matches!(route, Route::Account)
                && self.mode == Mode::Scheduled
                && progress.resume.is_some());
        let mut steps = Vec::new();
        if is_its_turn && has_a_start && self.mode != Mode::Full {
            steps.push(step(Depth::Recent, Priority::Incremental));
        }
        let may_begin = is_its_turn || (self.is_first_plan && !self.is_held_back(progress));
        if may_begin && (self.is_first_plan || !self.full_sync_is_resting(progress)) {
            if has_gap(progress, floor) {
                steps.push(step(Depth::Complete, Priority::Backfill));
            } else if self.is_full(progress) {
                steps.push(step(Depth::Complete, Priority::Full));
            }
        }
        steps
    }

    fn schedule_is_due(&self, progress: &Progress, route: Route) -> bool {
        let is_daily = match route {
            Route::OwnGrant => false,
            Route::Account => return false,
            Route::Member { is_deactivated, has_events, .. } => {
                (is_deactivated && self.mode != Mode::Full)
                    || (has_events && self.mode == Mode::Scheduled)
            }
        };
        let can_wait = progress.outcome == Some(Outcome::Ok)
            && !self.is_older_than_a_day(progress.attempted_at);
        self.is_its_turn(Stream::Scheduled, progress) && !(is_daily && can_wait)
    }

    /// The profile has no schedule: it goes along with other runs.
    fn profile_is_due(&self, progress: &Progress, route: Route, has_company: bool) -> bool {
        let is_stale = match route {
            Route::Member { .. } => return false,
            Route::Account => true,
            Route::OwnGrant => {
                progress.attempted_at.is_none()
                    || progress.outcome != Some(Outcome::Ok)
                    || self.is_older_than_a_day(progress.covered_until)
                    || self.is_full(progress)
            }
        };
        // An account's users are looked for whenever their schedules are.
        let own_turn =
            if matches!(route, Route::Account) { Stream::Scheduled } else { Stream::Profile };
        is_stale
            && !self.is_held_back(progress)
            && (has_company || self.is_its_turn(own_turn, progress))
    }

    /// A subject's jobs, each as its stages: what is quick, and apart from that what may be long.
    pub fn jobs(&self, facts: &Facts, streams: &Streams, route: Route) -> Vec<Vec<Vec<Step>>> {
        let recordings = self.dated(facts, Stream::Recordings, &streams.recordings, route);
        let history = self.dated(facts, Stream::History, &streams.history, route);
        let is_new = streams.scheduled.covered_until.is_none() && !matches!(route, Route::Account);
        let priority = match self.mode {
            _ if is_new => Priority::Backfill,
            Mode::Full => Priority::Full,
            Mode::Scheduled | Mode::Now => Priority::Incremental,
        };
        let undated = |stream| Step { work: Work::Pull(stream, Depth::Recent), priority };
        let mut steps = Vec::from_iter(
            self.schedule_is_due(&streams.scheduled, route).then(|| undated(Stream::Scheduled)),
        );
        steps.extend(recordings.into_iter().chain(history));
        if self.profile_is_due(&streams.profile, route, !steps.is_empty()) {
            steps.insert(0, undated(Stream::Profile));
        }

        let history_waits = facts.history_needs_hints && !matches!(route, Route::Account);
        let stage = |step: &Step| match step.work {
            // It says which account and room are the user's, or who an account's users are.
            Work::Pull(Stream::Profile, _) => 0,
            Work::Pull(Stream::History, _) if history_waits => 2,
            _ => 1,
        };
        let has_quick = steps.iter().any(|step| {
            step.priority == Priority::Incremental
                && matches!(step.work, Work::Pull(Stream::History | Stream::Recordings, _))
        });
        let (long, quick): (Vec<_>, Vec<_>) = steps
            .into_iter()
            .partition(|step| has_quick && matches!(step.work, Work::Pull(_, Depth::Complete)));
        let jobs = [quick, long].into_iter().filter(|steps| !steps.is_empty());
        jobs.map(|steps| {
            steps.chunk_by(|a, b| stage(a) == stage(b)).map(<[Step]>::to_vec).collect()
        })
        .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::{Cost, LimitScope};

    const FREE: Cost = Cost { per_user: 0, per_meeting: 0 };
    const FACTS: Facts = Facts {
        name: "p",
        label: "P",
        history_reach: None,
        history_needs_hints: true,
        keeps_past_meetings: 0,
        links_come_with_recording: true,
        limit_scope: LimitScope::Account,
        quiet_requests: [FREE; 3],
    };

    /// A Sunday, on which the default full sync is at 03:00.
    fn at(time: &str) -> Timestamp {
        Timestamp::parse(&format!("2027-01-03T{time}:00Z")).unwrap()
    }

    fn config() -> Config {
        Config::load_file(
            &std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("config.example.toml"),
        )
        .unwrap()
    }

    fn synced(time: &str, change: impl Fn(&mut Streams)) -> Streams {
        let time = Some(at(time));
        let done = Progress {
            attempted_at: time,
            covered_until: time,
            full_at: time,
            outcome: Some(Outcome::Ok),
            ..Progress::default()
        };
        let mut streams = Streams {
            profile: done.clone(),
            scheduled: done.clone(),
            recordings: done.clone(),
            history: done,
        };
        change(&mut streams);
        streams
    }

    /// A stream's initial for each run, in capitals if it is complete. `>` parts stages.
    fn plan(streams: &Streams, route: Route, mode: Mode, now: &str) -> Vec<String> {
        let letter = |step: &Step| match step.work {
            Work::Pull(stream, Depth::Recent) => format!("{stream:?}")[..1].to_lowercase(),
            Work::Pull(stream, Depth::Complete) => format!("{stream:?}")[..1].to_owned(),
            Work::RenewLinks => "l".into(),
        };
        let stages = |stages: &Vec<Vec<Step>>| -> Vec<String> {
            stages.iter().map(|stage| stage.iter().map(letter).collect()).collect()
        };
        Rules::new(&config(), mode, at(now))
            .jobs(&FACTS, streams, route)
            .iter()
            .map(|job| stages(job).join(">"))
            .collect()
    }

    #[test]
    fn what_is_due_for_a_user_with_their_own_grant() {
        let off = synced("01:01", |streams| {
            (streams.history.outcome, streams.history.retry_at) =
                (Some(Outcome::Off), Some(at("23:00")))
        });
        let limited = synced("01:01", |streams| {
            (streams.history.outcome, streams.history.retry_at) =
                (Some(Outcome::Failed), Some(at("23:00")))
        });
        let full_fails = synced("03:31", |streams| {
            streams.history.full_at = Some(at("00:00"));
            (streams.history.full_attempted_at, streams.history.full_error) =
                (Some(at("03:31")), Some(String::new()));
        });
        let usual = synced("01:01", |_| ());
        let cases: [(&Streams, Mode, &str, &[&str]); 12] = [
            (&Streams::default(), Mode::Scheduled, "01:00", &["p>sR>H"]),
            (&usual, Mode::Scheduled, "01:14", &[]),
            (&usual, Mode::Scheduled, "01:15", &["s"]),
            (&usual, Mode::Scheduled, "01:30", &["sr>h"]),
            (&usual, Mode::Scheduled, "03:00", &["p>sr>h", "R>H"]),
            (&usual, Mode::Now, "03:00", &["sr>h"]),
            (&usual, Mode::Full, "01:02", &["p>sR>H"]),
            (&off, Mode::Now, "01:30", &["sr"]),
            (&limited, Mode::Scheduled, "01:30", &["sr"]),
            (&limited, Mode::Now, "01:30", &["sr>h"]),
            (&full_fails, Mode::Scheduled, "04:00", &["sr>h"]),
            (&full_fails, Mode::Scheduled, "04:30", &["sr>h", "H"]),
        ];
        for (streams, mode, now, wanted) in cases {
            assert_eq!(plan(streams, Route::OwnGrant, mode, now), wanted, "{mode:?} {now}");
        }
    }

    #[test]
    fn an_account_serves_its_members_unless_it_is_refused() {
        let serving = synced("01:01", |streams| streams.history.covered_from = Some(at("00:00")));
        let refused = synced("01:01", |streams| streams.recordings.outcome = Some(Outcome::Off));
        let member =
            |account, has_events| Route::Member { account, is_deactivated: false, has_events };
        let (usual, new) = (synced("01:01", |_| ()), Streams::default());
        let backfilling = synced("01:01", |streams| {
            (streams.history.covered_until, streams.history.resume) = (None, Some(String::new()))
        });
        let cases: [(&Streams, Route, Mode, &[&str]); 9] = [
            (&new, Route::Account, Mode::Scheduled, &["p>RH"]),
            (&usual, Route::Account, Mode::Scheduled, &["p>rh"]),
            (&backfilling, Route::Account, Mode::Scheduled, &["p>rh", "H"]),
            (&new, member(&new, false), Mode::Scheduled, &["s"]),
            (&new, member(&serving, false), Mode::Scheduled, &["s>H"]),
            (&usual, member(&serving, false), Mode::Scheduled, &["s"]),
            (&usual, member(&refused, false), Mode::Scheduled, &["sr"]),
            (&usual, member(&serving, true), Mode::Scheduled, &[]),
            (&usual, member(&serving, true), Mode::Now, &["s"]),
        ];
        for (number, (streams, route, mode, wanted)) in cases.into_iter().enumerate() {
            assert_eq!(plan(streams, route, mode, "01:30"), wanted, "case {number}");
        }
    }

    #[test]
    fn events_count_as_arriving_through_a_night() {
        let config = config();
        let arriving =
            |last, now| Rules::new(&config, Mode::Scheduled, at(now)).events_are_arriving(last);
        assert!(arriving(Some(at("01:00")), "16:59"));
        assert!(!arriving(Some(at("01:00")), "17:00") && !arriving(None, "01:00"));
    }
}
