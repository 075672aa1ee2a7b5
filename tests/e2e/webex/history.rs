//! Meetings that took place, and who came.

use chrono::TimeDelta;
use meetsync::sandbox::Participant;

use crate::harness::*;

#[test]
fn history_goes_back_to_the_users_creation_in_windows_of_thirty_days() {
    let rig = Rig::new(solo(Webex, 2, 12, 0));
    rig.world().add_past(0, days_ago(800));
    rig.import();
    let requests = rig.requests(|| rig.sync());
    assert!(requests.iter().all(|request| request.status != 400));
    assert_eq!(requests.iter().filter(|request| lists_history(request)).count(), 27);
}

#[test]
fn a_meeting_has_the_number_of_its_series_or_none() {
    let rig = Rig::imported(solo(Webex, 2, 12, 0));
    let host = rig.world().users[0].clone();
    let series = format!("/v1/meetings/{}", host.series_id(&host.meetings[0]));
    let requests = rig.requests(|| rig.sync());
    assert_eq!(requests.iter().filter(|request| request.path == series).count(), 1);
    let expected: Vec<_> = host
        .history
        .iter()
        .map(|past| if past.number == host.room_number { "~" } else { &past.number })
        .collect();
    assert!(expected.contains(&"~") && expected.contains(&&*host.meetings[0].number));
    let numbers = || rig.rows("SELECT meeting_number FROM meeting_history ORDER BY started_at");
    assert_eq!(numbers(), expected);
    // Nor does it lose the number when the series is deleted.
    rig.world().users[0].meetings[0].cancelled = true;
    rig.sync_full();
    assert_eq!(numbers(), expected);
}

#[test]
fn each_device_is_a_row_and_a_guest_has_no_address() {
    let rig = Rig::imported(solo(Webex, 0, 1, 0));
    {
        let past = &mut rig.world().users[0].history[0];
        let at = |minutes| past.start + TimeDelta::minutes(minutes);
        let ada = Participant {
            moderator: true,
            ..Participant::new("Ada", Some("cohost@example.com"), at(0), at(6))
        };
        past.participants = vec![
            ada.clone(),
            Participant { in_browser: true, joined: at(4), left: at(9), ..ada },
            Participant::new("Guest", None, at(5), at(7)),
        ];
    }
    rig.sync();
    let sql = "SELECT name, email, device, is_moderator, duration_seconds FROM participants ORDER BY joined_at";
    assert_eq!(
        rig.rows(sql),
        [
            "Ada|cohost@example.com|mac|1|360",
            "Ada|cohost@example.com|browser|1|300",
            "Guest|~|~|0|120"
        ]
    );
    assert_eq!(rig.value("SELECT attended_seconds FROM attendance WHERE name = 'Ada'"), "540");
}

#[test]
fn a_late_meeting_and_late_participants_arrive_at_the_next_sync() {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    for hours in [1, 5, 9, 20] {
        rig.world().add_past(0, hours_ago(hours));
    }
    rig.world().options.webex.history_delay = TimeDelta::hours(2);
    rig.world().options.webex.participants_delay = TimeDelta::hours(24);
    rig.ok("sync");
    assert_eq!((rig.count("meeting_history"), rig.count("participants")), (3, 3));
    rig.world().options.webex.history_delay = TimeDelta::zero();
    rig.world().options.webex.participants_delay = TimeDelta::zero();
    rig.sync();
}

#[test]
fn participants_are_found_whatever_the_join_times_default_to() {
    for default_to_week in [true, false] {
        let rig = Rig::imported(solo(Webex, 0, 6, 0));
        rig.world().options.webex.join_times_default_to_week = default_to_week;
        rig.sync();
    }
}

#[test]
fn a_refused_old_window_ends_the_walk_and_refused_participants_cost_no_meeting() {
    for status in [400, 403, 404] {
        let rig = Rig::new(solo(Webex, 0, 0, 0));
        for days in [5, 50, 97, 200] {
            rig.world().add_past(0, days_ago(days));
        }
        {
            let options = &mut rig.world().options.webex;
            options.history_kept = Some(TimeDelta::days(100));
            options.participants_kept = Some(TimeDelta::days(30));
            options.too_old_status = status;
        }
        rig.import();
        for _ in 0..2 {
            rig.ok("sync");
            let sql =
                "SELECT participant_count IS NOT NULL FROM meeting_history ORDER BY started_at";
            assert_eq!(rig.rows(sql), ["0", "0", "1"]);
        }
        let from =
            at(&rig.value("SELECT covered_from FROM sync_state WHERE stream = 'meeting_history'"));
        assert!((days_ago(100)..days_ago(98)).contains(&from), "{from}");
        assert_eq!(rig.requests(|| rig.ok("sync")).len(), 4);
    }
}

#[test]
fn one_old_meetings_403_does_not_turn_history_off() {
    let rig = Rig::new(solo(Webex, 0, 0, 0));
    rig.world().add_past(0, days_ago(40));
    rig.import();
    rig.fail_always(Fault::json(200, json!({})), |request| request.path.ends_with("Participants"));
    rig.exits(3, "sync");
    rig.fail_always(Fault::json(403, json!({"message": "No"})), |request| {
        request.path.contains("_I_")
    });
    rig.exits(3, "sync");
    assert_eq!(rig.problems(), ["item_failed"]);
    rig.mend();
    rig.sync();
}

#[test]
fn the_daemon_asks_again_for_a_number_that_was_refused() {
    let rig = Rig::imported(solo(Webex, 1, 0, 0));
    let number = &rig.world().users[0].meetings[0].number.clone();
    let hold = |hours| {
        let mut world = rig.world();
        let past = world.add_past(0, hours_ago(hours));
        world.users[0].history[past].number.clone_from(number);
    };
    hold(5);
    rig.fail_always(Fault::json(403, json!({"message": "No"})), |request| {
        request.path.starts_with("/v1/meetings/")
    });
    let daemon = rig.settled_daemon();
    rig.mend();
    hold(3);
    daemon.sync_now();
    let numbers = rig.rows("SELECT meeting_number FROM meeting_history ORDER BY started_at");
    assert_eq!(numbers, ["~", number]);
}

#[test]
fn refused_participants_are_awaited_until_the_meeting_has_settled() {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    rig.world().add_past(0, hours_ago(3));
    rig.fail_always(Fault::json(404, json!({"message": "No"})), |request| {
        request.path.ends_with("Participants")
    });
    rig.ok("sync");
    let tables = ["meeting_history", "participants", "sync_failures"];
    assert_eq!(tables.map(|table| rig.count(table)), [1, 0, 0]);
    rig.mend();
    rig.sync();
}
