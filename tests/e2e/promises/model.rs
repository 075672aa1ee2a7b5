//! Consents, imports, removals, purges, config changes, faults and restarts in a seeded order,
//! with the promises checked against a model after each.
//!
//! `MEETSYNC_CASES=50` makes it long.

use std::collections::BTreeSet;

use rustix::process::Signal;

use crate::convergence::setting;
use crate::harness::*;

const USERS: usize = 4;
const STEPS: usize = 14;

/// What the tables should hold of one person.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Standing {
    Absent,
    Active,
    Paused,
    /// They ended the grant at the provider.
    Revoked,
    Removed,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Consent,
    Import,
    Pause,
    Resume,
    Remove,
    Purge,
    Revoke,
    ToggleRetention,
    Resize,
    HoldMeeting,
    Outage,
    Restart,
    Kill,
}

use Standing::*;
use Step::*;

const MIX: [Step; 16] = [
    Consent,
    Consent,
    Consent,
    Import,
    Import,
    Pause,
    Resume,
    Remove,
    Purge,
    Revoke,
    ToggleRetention,
    Resize,
    HoldMeeting,
    Outage,
    Restart,
    Kill,
];

struct Trial {
    rig: Rig,
    daemon: Option<Daemon>,
    standing: [Standing; USERS],
    /// The past meetings that each user's rows have been seen to hold.
    stored: [BTreeSet<String>; USERS],
    purges: bool,
    random: fastrand::Rng,
}

impl Trial {
    fn daemon(&self) -> &Daemon {
        self.daemon.as_ref().unwrap()
    }

    fn reload(&self) {
        let reloads = self.daemon().events("reloaded").len();
        self.daemon().signal(Signal::HUP);
        self.daemon().wait_for("reloaded", reloads + 1);
    }

    fn apply(&mut self, step: Step, user: usize) {
        let (rig, email) = (&self.rig, self.rig.email(user));
        let kind = rig.world().users[user].kind;
        let standing = self.standing[user];
        let enrolled = if standing == Paused { Paused } else { Active };
        self.standing[user] = match (step, standing) {
            (Consent, _) => {
                assert_eq!(Browser::connect(self.daemon(), kind, &email).0, 200);
                enrolled
            }
            (Import, _) => {
                let token = rig.world().issue_refresh_token(user);
                rig.write("one.csv", format!("provider,refresh_token\n{},{token}\n", kind.name()));
                rig.ok("users import one.csv");
                enrolled
            }
            (Pause, Active) | (Resume, Paused) => {
                rig.ok(&format!(
                    "users {} {email}",
                    if standing == Active { "pause" } else { "resume" }
                ));
                if standing == Active { Paused } else { Active }
            }
            (Remove, Active | Paused | Revoked) => {
                rig.ok(&format!("users remove {email}"));
                Removed
            }
            (Purge, Active | Paused | Revoked | Removed) => {
                rig.ok(&format!("users remove --purge {email}"));
                Absent
            }
            (Revoke, Active) => {
                rig.world().revoke_grant(user);
                Revoked
            }
            _ => standing,
        };
        match step {
            ToggleRetention => {
                self.purges = !self.purges;
                rig.set("zoom.purge_on_removal", self.purges);
                self.reload();
            }
            Resize => {
                rig.set("sync.concurrency", self.random.i64(1..9));
                self.reload();
            }
            HoldMeeting => drop(rig.world().add_past(user, hours_ago(self.random.i64(2..60)))),
            Outage => {
                let faults = [
                    Fault::status(404),
                    Fault::json(404, json!({"message": "Not Found"})),
                    Fault::status(400),
                ];
                rig.fail_always(faults[self.random.usize(..3)].clone(), |_| true);
                let code = rig.command("sync --full").output().unwrap().status.code();
                assert!(matches!(code, Some(0 | 3)));
                self.daemon().signal(Signal::USR1);
                self.check_nothing_was_lost();
                self.rig.mend();
            }
            Restart | Kill => {
                let daemon = self.daemon.take().unwrap();
                daemon.signal(Signal::USR1);
                if matches!(step, Restart) {
                    daemon.stop(Signal::TERM);
                } else {
                    drop(daemon);
                }
                self.daemon = Some(rig.daemon());
            }
            _ => {}
        }
    }

    fn of(&self, user: usize, sql: &str) -> Vec<String> {
        let id = self.rig.world().users[user].id.clone();
        self.rig.rows(&format!("{sql} IN (SELECT id FROM users WHERE source_id = '{id}')"))
    }

    fn check_nothing_was_lost(&self) {
        assert_eq!(self.rig.count("recordings WHERE deleted_at NOT NULL"), 0);
        assert_eq!(self.rig.count("scheduled_meetings WHERE deleted_at NOT NULL"), 0);
        let halves = "meeting_history h WHERE NOT EXISTS (SELECT 1 FROM participants WHERE meeting_id = h.id)";
        assert_eq!(self.rig.count(halves), 0);
        for user in (0..USERS).filter(|user| matches!(self.standing[*user], Active | Paused)) {
            let stored = self
                .of(user, "SELECT source_id FROM meeting_history WHERE user_id")
                .into_iter()
                .collect();
            assert!(self.stored[user].is_subset(&stored), "user {user} lost history");
            assert!(self.rig.world().has_grant(user), "user {user}'s grant was ended");
        }
    }

    fn check(&mut self) {
        self.check_nothing_was_lost();
        // Every stored refresh token must be the live one.
        self.rig.age_tokens();
        let expected_code = if self.standing.contains(&Revoked) { 3 } else { 0 };
        self.rig.exits(expected_code, "sync");
        for user in 0..USERS {
            let is_zoom = self.rig.world().users[user].kind == Zoom;
            if self.purges && is_zoom && self.standing[user] == Removed {
                self.standing[user] = Absent;
            }
            let state = match self.standing[user] {
                Absent => "",
                Active => "active",
                Paused => "paused",
                Revoked => "needs_consent",
                Removed => "removed",
            };
            wait_until(&format!("user {user} is {state:?}"), || {
                self.of(user, "SELECT state FROM users WHERE id").concat() == state
            });
            self.stored[user] = self
                .of(user, "SELECT source_id FROM meeting_history WHERE user_id")
                .into_iter()
                .collect();
            if self.standing[user] == Active {
                let held: BTreeSet<_> = self.rig.world().users[user]
                    .history
                    .iter()
                    .map(|past| past.id.clone())
                    .collect();
                assert_eq!(self.stored[user], held, "user {user} is not mirrored");
            }
        }
        assert_eq!(
            self.rig.problems().contains(&"needs_consent".into()),
            self.standing.contains(&Revoked)
        );
        let file =
            String::from_utf8_lossy(&std::fs::read(self.rig.path("data/meetings.db")).unwrap())
                .into_owned();
        assert!(
            self.rig
                .world()
                .secrets()
                .iter()
                .filter(|secret| secret.len() > 12)
                .all(|secret| !file.contains(secret))
        );
    }
}

#[test]
fn the_promises_hold_after_every_step() {
    let first = u64::from(setting("MEETSYNC_SEED", 1));
    for seed in first..first + u64::from(setting("MEETSYNC_CASES", 2)) {
        let rig =
            Rig::new(Spec { seed, meetings: 1, history: 3, recordings: 1, ..Spec::default() });
        // A kill between the provider's reply and our write would lose a single-use token.
        rig.world().options.rotation = meetsync::sandbox::Rotation::KeepOld;
        let (daemon, random) = (Some(rig.daemon()), fastrand::Rng::with_seed(seed));
        let mut trial = Trial {
            rig,
            daemon,
            standing: [Absent; USERS],
            stored: Default::default(),
            purges: false,
            random,
        };
        for number in 0..STEPS {
            let step = if number < 3 { Consent } else { MIX[trial.random.usize(..MIX.len())] };
            let user = if number < 3 { number + 1 } else { trial.random.usize(..USERS) };
            println!("seed {seed}: {step:?} for user {user}, of {:?}", trial.standing);
            trial.apply(step, user);
            trial.check();
        }
    }
}
