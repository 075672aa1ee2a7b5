//! `retention.history`.

use chrono::TimeDelta;
use meetsync::sandbox::{Recurrence, Repeat};

use crate::harness::*;

/// A series that met every ten days, 25, 15 and 5 days ago, and will once more. The first sitting
/// was recorded.
fn with_old_meetings(kind: Kind) -> Rig {
    let rig = Rig::imported(solo(kind, 0, 0, 0));
    let (mut world, first) = (rig.world(), days_ago(25));
    world.add_meeting(0, first);
    let series = &mut world.users[0].meetings[0];
    series.recurrence =
        Some(Recurrence { count: Some(4), interval: 10, ..Recurrence::new(Repeat::Daily) });
    (series.timezone, series.invitees) = ("UTC".into(), vec!["absent@example.com".into()]);
    let number = series.number.clone();
    for days in [0, 10, 20] {
        let index = world.add_past(0, first + TimeDelta::days(days));
        world.users[0].history[index].number.clone_from(&number);
    }
    world.add_recording(0, 0);
    drop(world);
    rig.sync();
    rig
}

fn outcomes(rig: &Rig) -> String {
    rig.rows("SELECT outcome FROM planned_vs_held ORDER BY starts_at").join(" ")
}

#[test]
fn old_meetings_go_for_good_and_come_back_with_a_longer_setting() {
    for kind in BOTH {
        let rig = with_old_meetings(kind);
        rig.set("retention.history", "10d");
        assert_has(&rig.ok("check"), "2 meetings");
        assert_eq!(rig.count("meeting_history"), 3);

        for line in ["sync", "sync --full"] {
            let requests = rig.requests(|| rig.ok(line));
            assert_eq!((rig.count("meeting_history"), outcomes(&rig)), (1, "held upcoming".into()));
            assert!(
                requests.iter().filter(|request| request.path.ends_with("/participants")).count()
                    <= 1
            );
            assert_eq!(rig.rows("PRAGMA foreign_key_check"), [""; 0]);
            assert_eq!(rig.rows("SELECT meeting_id, deleted_at FROM recordings"), ["~|~"]);
        }

        rig.set("retention.history", "20d");
        rig.ok("sync");
        assert_eq!(outcomes(&rig), "held held upcoming");
        rig.set("retention.history", "");
        rig.sync();
        assert_eq!(
            (outcomes(&rig), rig.count("absent_invitees")),
            ("held held held upcoming".into(), 3)
        );
    }
}

#[test]
fn an_old_one_off_loses_its_invitees_and_goes_once_the_provider_drops_it() {
    let rig = Rig::imported(solo(Zoom, 0, 0, 0));
    rig.world().add_meeting(0, days_ago(20));
    rig.sync();
    rig.set("retention.history", "7d");
    rig.ok("sync");
    assert_eq!((rig.count("invitees"), rig.count("occurrences")), (0, 0));
    rig.world().users[0].meetings.clear();
    rig.ok("sync");
    rig.ok("sync");
    assert_eq!(rig.count("scheduled_meetings"), 0);
}

#[test]
fn the_daemon_prunes_on_a_reload() {
    let rig = with_old_meetings(Zoom);
    let daemon = rig.daemon();
    rig.set("retention.history", "10d");
    daemon.signal(rustix::process::Signal::HUP);
    daemon.wait_for("history_pruned", 1);
    assert_eq!((rig.count("meeting_history"), outcomes(&rig)), (1, "held upcoming".into()));
}

#[test]
fn less_than_a_week_is_refused() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    for slip in ["6d", "24m", "0d"] {
        rig.set("retention.history", slip);
        assert_has(&rig.exits(2, "sync"), "retention.history");
    }
}

#[test]
fn an_accounts_history_is_pruned_and_fetched_again() {
    let rig = Rig::synced_company();
    let old = format!("meeting_history WHERE started_at < '{}'", stamp(days_ago(10)));
    let no_shows = || rig.count("planned_vs_held WHERE outcome = 'no_show'");
    let no_shows_before = no_shows();
    assert!(rig.count(&old) > 0);
    rig.set("retention.history", "10d");
    for line in ["sync", "sync --full"] {
        rig.ok(line);
        assert_eq!(rig.count(&old), 0);
        assert!(no_shows() <= no_shows_before);
    }
    rig.set("retention.history", "");
    rig.sync_company();
    assert_eq!(no_shows(), no_shows_before);
}
