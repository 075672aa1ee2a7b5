//! Random changes, faults and kills, checked against the sandbox's own state as the model.
//!
//! `MEETSYNC_CASES=200` makes the property test long. The soak test runs only on request.

use meetsync::sandbox::Rotation;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::harness::*;

#[derive(Clone, Debug)]
enum Step {
    /// A kind of change, and a number that picks its user and item.
    Change(u8, usize),
    /// A pass during which about one call in eight fails.
    FaultyPass(u64),
    /// A pass that is killed after this many requests.
    KilledPass(u64),
    ExpireTokens,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => (0..8_u8, 0..1000_usize).prop_map(|(kind, pick)| Step::Change(kind, pick)),
        1 => any::<u64>().prop_map(Step::FaultyPass),
        3 => (1..60_u64).prop_map(Step::KilledPass),
        1 => Just(Step::ExpireTokens),
    ]
}

/// Says whether only a full sync is sure to find the change.
pub fn change(world: &mut World, kind: u8, pick: usize) -> bool {
    let (user, pick) = (pick % world.users.len(), pick / world.users.len());
    let host = &mut world.users[user];
    let (meeting, recording) = (pick % host.meetings.len(), pick % host.recordings.len());
    match kind {
        0 => host.meetings[meeting].title = format!("Title {pick}"),
        1 => host.meetings[meeting].cancelled ^= true,
        2 => host.meetings[meeting].invitees.push(format!("guest{pick}@example.com")),
        3 => drop(world.add_meeting(user, hours_ago(-2 - pick as i64))),
        4 => {
            let past = world.add_past(user, hours_ago(1 + pick as i64 % 60));
            let recording = world.add_recording(user, past);
            world.users[user].recordings[recording].files[0].ready = pick.is_multiple_of(2);
        }
        5 => host
            .recordings
            .iter_mut()
            .flat_map(|recording| &mut recording.files)
            .for_each(|file| file.ready = true),
        6 if host.recordings.len() > 1 => drop(host.recordings.remove(recording)),
        _ => drop(world.add_past(user, days_ago(5 + pick as i64 % 200))),
    }
    kind >= 6
}

/// Calls only: with single-use tokens, a lost token reply is the one loss no client can prevent.
fn inject_faults(rig: &Rig, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let faults = [
        Fault::status(500),
        Fault::html(200),
        Fault::Reset,
        Fault::CutBody(1),
        Fault::status(400),
        Fault::status(429).header("retry-after", "0"),
    ];
    rig.sandbox.intercept(move |request, _| {
        (request.is_api() && random.u8(..8) == 0)
            .then(|| faults[random.usize(..faults.len())].clone())
    });
}

/// Says whether the process was still running when it was killed.
pub fn kill_after(rig: &Rig, line: &str, requests: u64) -> bool {
    let (target, mut child) = (rig.world().stats.requests + requests, rig.spawn(line));
    while rig.world().stats.requests < target && child.try_wait().unwrap().is_none() {
        std::thread::sleep(millis(1));
    }
    let _ = child.kill();
    child.wait().unwrap().code().is_none()
}

pub fn setting(name: &str, default: u32) -> u32 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

proptest! {
    #![proptest_config(Config {
        cases: setting("MEETSYNC_CASES", 6),
        rng_seed: RngSeed::Fixed(setting("MEETSYNC_SEED", 1).into()),
        failure_persistence: None,
        max_shrink_iters: 20,
        ..Config::default()
    })]

    #[test]
    fn the_tables_converge(seed: u64, cap in 2..9_usize, whole: bool, steps in prop::collection::vec(step(), 6..16)) {
        let rig = Rig::imported(Spec { seed, bluejeans_users: 1, zoom_users: 1, webex_users: 1, recordings: 6, ..Spec::default() });
        rig.world().options.page_cap = cap;
        rig.world().options.participants_in_list = whole;
        let mut needs_full = false;
        for step in steps {
            match step {
                Step::Change(kind, pick) => needs_full |= change(&mut rig.world(), kind, pick),
                Step::KilledPass(requests) => drop(kill_after(&rig, "sync", requests)),
                Step::FaultyPass(seed) => {
                    inject_faults(&rig, seed);
                    let code = rig.command("sync").output().unwrap().status.code();
                    prop_assert!(matches!(code, Some(0 | 3)));
                    rig.mend();
                }
                Step::ExpireTokens => {
                    (0..3).for_each(|user| rig.world().expire_access_tokens(user));
                    rig.ok("sync");
                }
            }
        }
        // Zoom lists the instances only of meetings that it has shown us.
        rig.world().users[1].meetings.iter_mut().for_each(|meeting| meeting.cancelled = false);
        if needs_full { rig.sync_full() } else { rig.sync() }
        prop_assert_eq!(rig.world().stats.replayed_refresh_tokens, 0);
    }
}

#[test]
#[ignore = "takes minutes; see docs/reliability.md"]
fn soak() {
    let mut random = fastrand::Rng::with_seed(setting("MEETSYNC_SEED", 1).into());
    let rig = Rig::new(Spec {
        bluejeans_users: 10,
        zoom_users: 10,
        webex_users: 10,
        history: 60,
        recordings: 10,
        ..Spec::default()
    });
    (rig.world().options.keep_log, rig.world().options.page_cap) = (false, 7);
    rig.world().options.access_lifetime = millis(1000);
    rig.import();
    rig.schedule_every_second();
    let check = || {
        rig.mend();
        rig.world()
            .users
            .iter_mut()
            .flat_map(|user| &mut user.meetings)
            .for_each(|meeting| meeting.cancelled = false);
        rig.sync_full();
        assert_eq!(rig.states(), ["active"; 30]);
        assert_eq!(rig.value("PRAGMA integrity_check"), "ok");
    };

    // Single-use tokens, with a daemon and commands racing, and clean restarts.
    let mut restarts = 0;
    while rig.world().stats.refreshes < 10_000 {
        let daemon = rig.daemon();
        for racer in [rig.spawn("sync"), rig.spawn("sync")] {
            expect(0, racer.wait_with_output().unwrap());
        }
        std::thread::sleep(millis(random.u64(..3000)));
        daemon.stop(rustix::process::Signal::TERM);
        restarts += 1;
    }
    check();
    let stats = rig.world().stats;
    assert_eq!(stats.replayed_refresh_tokens, 0);
    println!(
        "{} single-use rotations over {restarts} restarts: none sent twice, no grant lost",
        stats.refreshes
    );

    // A kill between the provider's reply and our write would lose a single-use token.
    rig.world().options.rotation = Rotation::KeepOld;
    let mut kills = 0;
    while kills < 500 {
        change(&mut rig.world(), random.u8(..8), random.usize(..4000));
        inject_faults(&rig, random.u64(..));
        if kill_after(&rig, ["run", "sync", "sync --full"][random.usize(..3)], random.u64(1..150)) {
            kills += 1;
            if kills % 50 == 0 {
                check();
            }
        }
    }
    println!(
        "{kills} kills and {} further rotations: the tables matched at each check",
        rig.world().stats.refreshes - stats.refreshes
    );
}
