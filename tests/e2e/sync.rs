//! The streams, when nothing goes wrong.

use meetsync::sandbox::{DurationUnit, LinkField, Options, Rotation};

use crate::harness::*;

const MIRRORED: [&str; 8] = [
    "users",
    "scheduled_meetings",
    "invitees",
    "occurrences",
    "meeting_history",
    "participants",
    "recordings",
    "recording_files",
];

fn dump(rig: &Rig) -> Vec<Vec<String>> {
    MIRRORED.map(|table| rig.rows(&format!("SELECT * FROM {table}"))).into()
}

#[test]
fn the_demo_does_the_whole_job_twice_and_spares_other_directories() {
    let rig = Rig::synced(solo(BlueJeans, 1, 1, 0));
    for _ in 0..2 {
        let said = rig.ok("demo --dir show");
        assert_has(&said, "made up");
        let db = rusqlite::Connection::open(rig.path("show/meetings.db")).unwrap();
        let sql = "SELECT provider, count(*) FROM meeting_history h
                   JOIN users u ON u.id = user_id GROUP BY 1";
        let held = rows(&db, sql);
        assert_eq!(held[0], "bluejeans|420");
        assert!(held.iter().any(|row| row.starts_with("zoom|")), "{held:?}");
        assert_has(&rig.read("show/report.html"), "<svg");
        let offered = said.lines().find(|line| line.contains("sqlite3")).unwrap();
        assert_eq!(rows(&db, offered.split('"').nth(1).unwrap()).len(), 5);
    }
    assert_has(&rig.exits(2, "demo --dir data"), "did not write");
    rig.assert_mirrored();
}

#[test]
fn both_providers_land_in_one_file_and_a_quiet_pass_writes_nothing() {
    let rig = Rig::synced(Spec::default());
    rig.edit(
        &MIRRORED
            .map(|table| format!("UPDATE {table} SET updated_at = '2000-01-01T00:00:00Z';"))
            .concat(),
    );
    let before = dump(&rig);
    let requests = rig.requests(|| assert_eq!(rig.json("sync")["rows_changed"], 0));
    assert!(requests.iter().filter(|request| request.user == Some(0)).count() <= 5);
    rig.sync_full();
    assert_eq!(dump(&rig), before);
}

#[test]
fn edits_show_at_the_next_pass_and_move_only_their_own_rows() {
    for kind in BOTH {
        let rig = Rig::synced(spec(kind));
        rig.edit("UPDATE scheduled_meetings SET updated_at = '2000-01-01T00:00:00Z'");
        let ids =
            rig.rows("SELECT id, source_id, first_seen_at FROM scheduled_meetings ORDER BY id");
        {
            let mut world = rig.world();
            world.users[0].meetings[0].title = "Renamed".into();
            world.users[0].meetings[1].invitees = vec!["new.person@example.com".into()];
            let past = world.add_past(0, hours_ago(30));
            world.add_recording(0, past);
        }
        rig.sync();
        assert_eq!(rig.count("scheduled_meetings WHERE updated_at > '2001'"), 2);
        assert_eq!(
            rig.rows("SELECT id, source_id, first_seen_at FROM scheduled_meetings ORDER BY id"),
            ids
        );
    }
}

#[test]
fn a_cancelled_meeting_is_marked_and_unmarked_if_it_comes_back() {
    for (kind, is_404) in [(BlueJeans, true), (BlueJeans, false), (Zoom, true)] {
        let rig = Rig::synced(solo(kind, 2, 0, 0));
        rig.world().options.cancelled_is_404 = is_404;
        for (cancelled, marked) in [(true, 2), (false, 0)] {
            rig.world().users[0]
                .meetings
                .iter_mut()
                .for_each(|meeting| meeting.cancelled = cancelled);
            rig.sync();
            assert_eq!(
                (
                    rig.count("scheduled_meetings"),
                    rig.count("scheduled_meetings WHERE deleted_at NOT NULL")
                ),
                (2, marked)
            );
        }
    }
}

#[test]
fn a_meeting_that_took_place_is_not_deleted_when_the_provider_forgets_it() {
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 0, 1, 0));
        rig.world().add_meeting(0, hours_ago(-5));
        rig.sync();
        rig.edit(&format!("UPDATE occurrences SET starts_at = '{}'", stamp(days_ago(31))));
        rig.world().users[0].meetings.clear();
        rig.world().users[0].history.clear();
        rig.ok("sync --full");
        assert_eq!(
            rig.value("SELECT deleted_at, retired_at NOT NULL FROM scheduled_meetings"),
            "~|1"
        );
        assert_eq!((rig.count("occurrences"), rig.count("meeting_history")), (1, 1));
        let asks = |request: &Request| {
            request.path.contains("/scheduled_meeting/") || request.path.contains("/v2/meetings/")
        };
        assert!(!rig.requests(|| rig.ok("sync")).iter().any(asks));
    }
}

#[test]
fn a_listing_that_is_suddenly_empty_deletes_nothing() {
    for (kind, empty) in
        [(BlueJeans, json!([])), (Zoom, json!({"meetings": [], "next_page_token": ""}))]
    {
        let rig = Rig::synced(spec(kind));
        let lists_recordings = |request: &Request| {
            request.path.ends_with("history/recordings") || request.path.ends_with("me/recordings")
        };
        rig.fail_always(Fault::json(200, empty), move |request| {
            lists_schedule(request) || lists_recordings(request)
        });
        rig.sync_full();
    }
}

#[test]
fn late_history_is_found_within_the_lookback_and_beyond_it_by_a_full_sync() {
    let rig = Rig::synced(solo(BlueJeans, 0, 3, 0));
    rig.world().add_past(0, hours_ago(70));
    rig.sync();
    rig.world().add_past(0, days_ago(40));
    rig.ok("sync");
    assert_eq!(rig.count("meeting_history"), 4);
    rig.sync_full();
}

#[test]
fn a_late_participant_joins_the_others_who_keep_their_ids() {
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 0, 0, 0));
        rig.world().add_past(0, hours_ago(5));
        rig.sync();
        let before = rig.rows("SELECT * FROM participants ORDER BY id");
        let late =
            meetsync::sandbox::Participant::new("Late Guest", None, hours_ago(5), hours_ago(4));
        rig.world().users[0].history[0].participants.push(late);
        rig.sync();
        assert_eq!(
            rig.rows("SELECT * FROM participants WHERE name != 'Late Guest' ORDER BY id"),
            before
        );
    }
}

#[test]
fn sync_since_limits_the_backfill_and_moving_it_back_fills_the_gap() {
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 0, 0, 0));
        for days in [10, 50] {
            let past = rig.world().add_past(0, days_ago(days));
            rig.world().add_recording(0, past);
        }
        rig.set("sync.since", stamp(days_ago(20)));
        rig.ok("sync");
        assert_eq!((rig.count("meeting_history"), rig.count("recordings")), (1, 1));
        rig.set("sync.since", "2020-01-01");
        rig.sync();
    }
}

#[test]
fn the_profile_is_read_daily() {
    let rig = Rig::synced(solo(BlueJeans, 0, 0, 0));
    rig.world().users[0].name = "Renamed Example".into();
    rig.ok("sync");
    assert_eq!(rig.count("users WHERE name = 'Renamed Example'"), 0);
    rig.edit(&format!("UPDATE sync_state SET covered_until = '{}'", stamp(hours_ago(25))));
    rig.sync();
}

#[test]
fn every_open_question_about_bluejeans_is_handled_either_way() {
    let readings: [fn(&mut Options); 6] = [
        |options| {
            (options.rotation, options.page_cap, options.honour_order) =
                (Rotation::KeepOld, 2, false)
        },
        |options| {
            (options.rotation, options.end_date_inclusive, options.date_zone) =
                (Rotation::Absent, true, None)
        },
        |options| (options.rotation, options.participants_in_list) = (Rotation::Empty, false),
        |options| {
            (options.duration_unit, options.link_field) = (DurationUnit::Seconds, LinkField::Levels)
        },
        |options| {
            (options.duration_unit, options.date_zone) =
                (DurationUnit::Minutes, Some(chrono_tz::Pacific::Kiritimati))
        },
        |options| {
            (options.numbers_as_strings, options.date_zone) =
                (true, Some(chrono_tz::Pacific::Pago_Pago))
        },
    ];
    for reading in readings {
        let rig = Rig::new(solo(BlueJeans, 2, 7, 3));
        reading(&mut rig.world().options);
        rig.import();
        for hours in [1, 71] {
            let past = rig.world().add_past(0, hours_ago(hours));
            rig.world().add_recording(0, past);
            rig.age_tokens();
            rig.sync();
        }
        assert_eq!(rig.world().stats.refreshes, 3);
    }
}

#[test]
fn zooms_and_webexs_listings_are_mirrored_under_their_other_readings() {
    type Reading = fn(&mut Options);
    let readings: [(Kind, Reading); 4] = [
        (Zoom, |options| options.never_held_is_404 = false),
        (Zoom, |options| options.series_start_time = false),
        (Webex, |options| options.webex.history_strays = false),
        (Webex, |options| options.webex.lists_invitations = false),
    ];
    for (kind, reading) in readings {
        let rig = Rig::imported(spec(kind));
        reading(&mut rig.world().options);
        let colleague = rig.email(1);
        let never_held = rig.world().add_meeting(0, days_ago(2));
        rig.world().users[0].meetings[never_held].invitees = vec![colleague];
        for hours in [3, 71] {
            let past = rig.world().add_past(0, hours_ago(hours));
            rig.world().add_recording(0, past);
            rig.sync();
        }
    }
}

#[test]
fn participants_that_the_list_lacks_are_asked_for_once() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    rig.world().options.participants_in_list = false;
    (1..6).for_each(|hours| _ = rig.world().add_past(0, hours_ago(hours)));
    rig.sync();
    assert!(rig.requests(|| rig.sync()).len() <= 5);
}

#[test]
fn requests_stay_within_the_concurrency_and_the_rate_limit() {
    let rig = Rig::imported(Spec { bluejeans_users: 6, ..spec(BlueJeans) });
    rig.set("sync.concurrency", 3);
    rig.world().options.latency = millis(20);
    rig.world().stats = Default::default();
    rig.sync();
    assert_eq!(rig.world().stats.max_in_flight, 3);

    // Half as much again is for the scheduling noise of a machine that runs other tests too.
    rig.set("bluejeans.requests_per_second", 20);
    let requests = rig.requests(|| rig.sync_full());
    assert!(
        requests.len() > 40
            && requests.windows(31).all(|run| run[30].at - run[0].at > millis(1000))
    );
}

#[test]
fn one_users_sync_leaves_the_others_alone() {
    let rig = Rig::imported(spec(BlueJeans));
    let id = rig.world().users[1].id.clone();
    for name in [rig.email(1).to_uppercase(), format!("bluejeans:{id}")] {
        assert!(
            rig.requests(|| rig.ok(&format!("sync --user {name}")))
                .iter()
                .all(|request| request.user == Some(1))
        );
    }
    assert_eq!(rig.count("meeting_history"), 12);
    assert_has(&rig.exits(2, "sync --user nobody@example.com"), "users list");
}
