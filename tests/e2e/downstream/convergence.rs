//! Random edits, kills and outages, after which the file, a feed consumer and PostgreSQL agree.
//!
//! `MEETSYNC_CASES` and `MEETSYNC_SEED` work as in the sync's property test.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::consumer::Consumer;
use super::replica::{assert_replicated, server_for};
use super::server::Server;
use crate::convergence::{change, kill_after, setting};
use crate::harness::*;

#[derive(Clone, Debug)]
enum Step {
    /// A change at the provider, as in [`change`], and a pass that is killed after this many
    /// requests if it makes as many.
    Sync(u8, usize, u64),
    /// This user is purged, and connects again.
    Purge(usize),
    /// One of those who attended is erased.
    Erase(usize),
    /// `retention.history` becomes this many days, for a pass.
    Retain(u32),
    /// The consumer applies this many hundredths of what is pending.
    Consume(usize),
    Publish,
    /// A `publish` that is killed after this many milliseconds.
    KilledPublish(u64),
    /// The server crashes this many milliseconds into a `publish`.
    Outage(u64),
    LoseCursor,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        8 => (0..8_u8, 0..1000_usize, 5..120_u64).prop_map(|(a, b, c)| Step::Sync(a, b, c)),
        1 => (0..2_usize).prop_map(Step::Purge),
        1 => (0..1000_usize).prop_map(Step::Erase),
        1 => (7..200_u32).prop_map(Step::Retain),
        3 => (0..=100_usize).prop_map(Step::Consume),
        2 => Just(Step::Publish),
        3 => (0..300_u64).prop_map(Step::KilledPublish),
        1 => (0..300_u64).prop_map(Step::Outage),
        1 => Just(Step::LoseCursor),
    ]
}

fn take(step: Step, rig: &Rig, server: &Server, consumer: &mut Consumer) {
    match step {
        Step::Sync(kind, pick, requests) => {
            let needs_full = change(&mut rig.world(), kind, pick);
            kill_after(rig, if needs_full { "sync --full" } else { "sync" }, requests);
        }
        Step::Purge(user) => {
            let handles = rig.rows("SELECT provider || ':' || source_id FROM users");
            rig.ok(&format!("users remove {} --purge", handles[user]));
            rig.import();
        }
        Step::Erase(pick) => {
            let addresses = rig.rows("SELECT email FROM participants WHERE email IS NOT NULL");
            if let Some(address) = addresses.iter().cycle().nth(pick) {
                rig.ok(&format!("people erase {address}"));
            }
        }
        Step::Retain(days) => {
            rig.set("retention.history", format!("{days}d"));
            rig.ok("sync");
        }
        Step::Consume(share) => {
            let lines = consumer.pending(rig);
            consumer.apply(&lines[..lines.len() * share / 100]);
        }
        Step::Publish => {
            rig.ok("publish");
            assert_replicated(rig, server);
        }
        Step::KilledPublish(delay) => {
            let mut publish = rig.spawn("publish");
            std::thread::sleep(millis(delay));
            publish.kill().unwrap();
            publish.wait().unwrap();
        }
        Step::Outage(delay) => {
            let mut publish = rig.spawn("publish");
            std::thread::sleep(millis(delay));
            server.stop().unwrap();
            assert!(matches!(publish.wait().unwrap().code(), Some(0 | 1)));
            server.start().unwrap();
        }
        Step::LoseCursor => {
            server.sql("DROP TABLE IF EXISTS meetsync.meetsync_state").unwrap();
        }
    }
}

/// Whatever was cut short, no meeting lacks its participants.
fn assert_whole(server: &Server) {
    if server.sql("SELECT to_regclass('meetsync.users')").unwrap().is_empty() {
        return;
    }
    let halves = "SELECT id FROM meetsync.meeting_history h WHERE participant_seconds !=
        (SELECT coalesce(sum(counted_seconds), 0) FROM meetsync.participants WHERE meeting_id = h.id)";
    assert_eq!(server.sql(halves).unwrap(), "");
}

proptest! {
    #![proptest_config(Config {
        cases: setting("MEETSYNC_CASES", 3),
        rng_seed: RngSeed::Fixed(setting("MEETSYNC_SEED", 1).into()),
        failure_persistence: None,
        max_shrink_iters: 5,
        ..Config::default()
    })]

    #[test]
    #[ignore = "needs PostgreSQL"]
    fn the_file_a_consumer_and_the_mirror_stay_equal(seed: u64, steps in prop::collection::vec(step(), 12..24)) {
        let rig = Rig::synced(Spec { seed, bluejeans_users: 1, zoom_users: 1, recordings: 6, ..Spec::default() });
        let (server, mut consumer) = (server_for(&rig), Consumer::default());
        for step in steps {
            take(step, &rig, &server, &mut consumer);
            assert_whole(&server);
        }
        take(Step::Publish, &rig, &server, &mut consumer);
        consumer.catch_up(&rig);
    }
}
