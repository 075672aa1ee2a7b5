//! Every meeting, webinar and recording, however Zoom's reports turn out to behave.

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use chrono_tz::Tz;
use meetsync::sandbox::{CompanyOptions, Order, Status};

use crate::harness::*;

#[test]
fn three_values_bring_every_meeting_webinar_and_recording() {
    let rig = Rig::company(20, 70);
    rig.sync_company();
    let mut webinars: Vec<_> = rig.world().company.webinars.iter().cloned().collect();
    webinars.sort();
    assert!(!webinars.is_empty());
    let stored = "SELECT meeting_number FROM meeting_history WHERE kind = 'webinar' UNION
                  SELECT meeting_number FROM scheduled_meetings WHERE kind = 'webinar' ORDER BY 1";
    assert_eq!(rig.rows(stored), webinars);
    let kinds = "SELECT count(*) FROM meeting_history h
                 JOIN scheduled_meetings s USING (meeting_number) WHERE h.kind != s.kind";
    assert_eq!(rig.value(kinds), "0");
    assert_eq!(rig.problems(), [] as [&str; 0]);
    assert_eq!(rig.count("freshness WHERE last_success_at IS NULL"), 0);

    assert_eq!(rig.json("sync")["rows_changed"], 0);
    assert_eq!(rig.json("sync --full")["rows_changed"], 0);
    let data = rig.files("data");
    let everything =
        String::from_utf8_lossy(&data.into_iter().flat_map(|it| it.1).collect::<Vec<_>>())
            .into_owned();
    for secret in rig.world().secrets() {
        assert!(!everything.contains(&secret), "{secret} is stored");
    }
}

/// Syncs a company under a switch, and again once there are meetings at the edges of today.
#[track_caller]
fn assert_right_with(change: fn(&mut CompanyOptions)) {
    let rig = Rig::small_company();
    rig.switch(change);
    rig.world().options.page_cap = 20;
    rig.sync_company();
    let host = rig.busy_host();
    for hours in [1, 13, 25] {
        rig.world().add_past(host, hours_ago(hours));
    }
    rig.sync_company();
}

#[test]
fn the_report_may_come_in_any_order_and_repeat_rows() {
    assert_right_with(|it| {
        (it.history_order, it.history_repeats_rows) = (Order::OldestFirst, true)
    });
    assert_right_with(|it| it.history_order = Order::Scattered);
}

#[test]
fn the_reports_times_may_lack_a_zone() {
    assert_right_with(|it| it.history_has_plain_times = true);
}

#[test]
fn the_reports_days_may_be_in_any_zone_and_leave_out_the_last() {
    assert_right_with(|it| {
        (it.report_zone, it.report_includes_to) = (Tz::Pacific__Kiritimati, false)
    });
    assert_right_with(|it| it.report_zone = Tz::Pacific__Pago_Pago);
}

#[test]
fn numbers_may_come_as_strings() {
    let rig = Rig::small_company();
    rig.world().options.numbers_as_strings = true;
    rig.sync_company();
    assert_eq!(rig.count("users WHERE licence IS NULL"), 0);
}

#[test]
fn a_meeting_that_reaches_the_report_late_is_found_then() {
    let rig = Rig::synced_company();
    rig.switch(|options| options.report_lag = Duration::from_hours(3));
    let host = rig.busy_host();
    rig.world().add_past(host, hours_ago(1));
    rig.ok("sync");
    rig.switch(|options| options.report_lag = Duration::ZERO);
    rig.sync_company();
}

#[test]
fn the_report_is_read_as_far_back_as_it_goes_and_the_union_goes_further() {
    for (months, finds_instant) in [(6, false), (15, true)] {
        let rig = Rig::company(3, 10);
        rig.switch(|options| options.report_months = months);
        let mut world = rig.world();
        // No span is claimed for a host without a licence until the report has listed one.
        world.users.iter_mut().for_each(|user| user.free_plan = false);
        // The very first day that the report serves.
        let edge =
            (Utc::now() - chrono::Months::new(6)).date_naive().and_hms_opt(12, 0, 0).unwrap();
        let [at_edge, _in_room, instant] =
            [edge.and_utc(), days_ago(250), days_ago(260)].map(|start| world.add_past(1, start));
        world.users[1].history[at_edge].number = "85000000001".into();
        world.users[1].history[instant].number = "85000000002".into();
        drop(world);

        rig.ok("sync");
        let mut expected = rig.staff();
        if !finds_instant {
            expected[1].history.remove(instant);
        }
        rig.assert_holds(&expected);
        let complete =
            "freshness WHERE stream = 'meeting_history' AND coalesce(covered_from, '') <";
        let reaches = |days| rig.count(&format!("{complete} '{}'", stamp(days_ago(days))));
        assert_eq!((reaches(170), reaches(260)), (3, if finds_instant { 3 } else { 0 }));
    }
}

#[test]
fn the_accounts_list_of_recordings_names_neither_types_nor_extensions() {
    let rig = Rig::company(3, 10);
    let mut world = rig.world();
    let [webinar, upload] = [250, 260].map(|days| world.add_past(1, days_ago(days)));
    world.users[1].history[webinar].number = "85000000001".into();
    world.company.webinars.insert("85000000001".into());
    let [of_webinar, _] = [webinar, upload].map(|past| world.add_recording(1, past));
    world.users[1].history.remove(upload);
    let recording = &mut world.users[1].recordings[of_webinar];
    let types = ["MP4", "M4A", "TRANSCRIPT", "CC", "CHAT", "TB", "SUMMARY", "CSV"];
    let files = types.map(|word| json!({"id": word, "file_type": word}));
    recording.extra.insert("recording_files".into(), files.to_vec().into());
    let id = recording.id.clone();
    drop(world);

    rig.ok("sync");
    let extensions = format!(
        "SELECT extension FROM recording_files f JOIN recordings r ON r.id = recording_id
         WHERE r.source_id = '{id}' ORDER BY f.id"
    );
    assert_eq!(rig.rows(&extensions), ["mp4", "m4a", "vtt", "vtt", "txt", "json", "json", "csv"]);
    assert_eq!(rig.count("recordings WHERE meeting_id IS NULL"), 2);
    assert_eq!(rig.count("sync_failures"), 0);

    // An event's fetch learns the type, and the list must not undo that.
    rig.edit(&format!("UPDATE recordings SET meeting_kind = 'webinar' WHERE source_id = '{id}'"));
    rig.world().users[1].recordings[of_webinar].extra.clear();
    rig.ok("sync --full");
    let kind = format!("SELECT meeting_kind FROM recordings WHERE source_id = '{id}'");
    assert_eq!((rig.value(&kind), rig.count("sync_failures")), ("webinar".into(), 0));
}

#[test]
fn a_recording_has_the_kind_of_its_webinar_whichever_comes_first() {
    for history_first in [false, true] {
        let rig = Rig::small_company();
        let webinar = rig.world().add_past(1, hours_ago(5));
        rig.world().users[1].history[webinar].number = "85000000001".into();
        rig.world().company.webinars.insert("85000000001".into());
        if history_first {
            rig.ok("sync");
        } else {
            rig.fail_always(Fault::status(500), |request| request.path.contains("/report/"));
        }
        rig.world().add_recording(1, webinar);
        rig.command("sync").output().unwrap();
        rig.mend();
        rig.ok("sync");
        let sql = "SELECT meeting_kind FROM recordings JOIN meeting_history h ON h.id = meeting_id
                   WHERE h.meeting_number = '85000000001'";
        assert_eq!(rig.rows(sql), ["webinar"]);
    }
}

#[test]
fn an_occurrence_that_nobody_held_is_a_no_show() {
    let rig = Rig::small_company();
    let index = rig.world().add_meeting(1, days_ago(5));
    let number = rig.world().users[1].meetings[index].number.clone();
    rig.sync_company();
    let sql = format!(
        "SELECT outcome FROM planned_vs_held JOIN scheduled_meetings s ON s.id = scheduled_meeting_id
         WHERE s.meeting_number = '{number}'"
    );
    assert_eq!(rig.value(&sql), "no_show");
    assert!(rig.count("planned_vs_held WHERE outcome = 'held'") > 0);
}

#[test]
fn a_meeting_of_one_is_stored_if_zoom_shows_it_and_fails_nothing_if_not() {
    for is_shown in [true, false] {
        let rig = Rig::company(3, 10);
        rig.switch(|options| options.shows_one_person_meetings = is_shown);
        let past = rig.world().add_past(1, days_ago(2));
        rig.world().users[1].history[past].participants.truncate(1);
        rig.world().users[1].history[past].number = "85000000001".into();
        rig.ok("sync");
        let mut expected = rig.staff();
        if !is_shown {
            expected[1].history.remove(past);
        }
        rig.assert_holds(&expected);
    }
}

#[test]
fn basic_hosts_may_be_missing_from_the_report() {
    let rig = Rig::small_company();
    let host = rig.busy_host();
    rig.world().users[host].free_plan = true;
    rig.switch(|options| options.lists_basic_hosts = false);
    rig.ok("sync");
    let licensed = rig.staff().into_iter().filter(|user| !user.free_plan);
    let stored = "meeting_history h JOIN users u ON u.id = h.user_id WHERE u.licence = 'licensed'";
    assert_eq!(rig.count(stored), licensed.map(|user| user.history.len()).sum::<usize>());
}

#[test]
fn a_host_who_matches_no_user_is_reported_and_costs_nobody_else() {
    for is_listed in [true, false] {
        let rig = Rig::small_company();
        let gone = rig.busy_host();
        rig.world().company.member(gone).status = Status::Deleted;
        rig.switch(|options| options.lists_deleted_hosts = is_listed);
        rig.command("sync").output().unwrap();
        rig.assert_company_mirrored();
        assert_eq!(rig.ok("status").contains(&rig.email(gone)), is_listed);
        let again = rig.requests(|| rig.command("sync").output());
        assert!(!again.iter().any(|request| request.path.starts_with("/v2/past_meetings/")));
    }
}

#[test]
fn a_host_whose_address_changed_is_found_by_their_id() {
    for failing_passes in [0, 2] {
        let rig = Rig::company(3, 10);
        let past = rig.world().add_past(1, days_ago(20));
        rig.world().users[1].history[past].number = "85000000001".into();
        let (old, new) = ("old.name@example.com", rig.email(1));
        rig.world().users[1].email = old.into();
        rig.world().users[1].extra.insert("email".into(), new.as_str().into());
        if failing_passes > 0 {
            // Only the lookup can find this meeting, and no recent listing holds it.
            let host = &mut rig.world().users[1];
            host.history = vec![host.history[past].clone()];
            host.recordings.clear();
        }
        rig.fail_always(Fault::status(503), |request| {
            request.path.starts_with("/v2/past_meetings/") && request.path.matches('/').count() == 3
        });
        for _ in 0..failing_passes {
            rig.ok("sync");
            assert_eq!(rig.problems(), ["host_unmatched"]);
        }
        rig.mend();
        rig.ok("sync");
        let hosted =
            format!("meeting_history JOIN users u ON u.id = user_id WHERE email = '{new}'");
        assert_eq!(rig.count(&hosted), rig.world().users[1].history.len());
        assert_eq!(rig.problems(), [] as [&str; 0]);
    }
}

#[test]
fn one_meeting_that_a_proxy_refuses_fails_alone_and_is_tried_again() {
    let rig = Rig::small_company();
    let (host, plain) = (rig.busy_host(), "RefusedByTheProxy");
    let past = rig.world().add_past(host, days_ago(20));
    rig.world().users[host].history[past].id = format!("{plain}==");
    rig.fail_always(Fault::html(403), move |request| request.path.contains(plain));
    rig.exits(3, "sync");
    assert_eq!(rig.rows("SELECT source_id FROM sync_failures"), [format!("{plain}==")]);
    assert_eq!(rig.count("users WHERE state != 'active'"), 0);
    rig.mend();
    rig.sync_company();
    assert_eq!(rig.count("sync_failures"), 0);
}

#[test]
fn edits_cancellations_and_deletions_show_at_the_next_pass() {
    let rig = Rig::small_company();
    let host = rig.busy_host();
    let soon = Utc::now() + TimeDelta::days(3);
    let [renamed, cancelled] = [soon; 2].map(|start| rig.world().add_meeting(host, start));
    let past = rig.world().add_past(host, days_ago(2));
    let deleted = rig.world().add_recording(host, past);
    rig.sync_company();

    let mut world = rig.world();
    world.users[host].meetings[renamed].title = "Renamed".into();
    world.users[host].meetings[cancelled].cancelled = true;
    world.users[host].recordings.remove(deleted);
    let mut latecomer = world.users[host].history[past].participants[0].clone();
    (latecomer.name, latecomer.email) = ("Latecomer".into(), None);
    world.users[host].history[past].participants.push(latecomer);
    drop(world);
    rig.sync_company();
    assert_eq!(rig.count("scheduled_meetings WHERE deleted_at IS NOT NULL"), 1);
}

#[test]
fn a_first_sync_that_is_killed_goes_on_to_the_same_rows() {
    let rig = Rig::company(15, 70);
    rig.world().options.latency = millis(5);
    for _ in 0..2 {
        let before = rig.counts().calls();
        let mut sync = rig.spawn("sync");
        wait_until("the sync is under way", || rig.counts().calls() > before + 90);
        sync.kill().unwrap();
        sync.wait().unwrap();
    }
    rig.world().options.latency = Duration::ZERO;
    rig.sync_company();
}
