//! The same rows by the per-user calls, when the account's own lists are refused.

use meetsync::sandbox::{CompanyOptions, DurationUnit};

use crate::harness::*;

const HISTORY: &str = "report:read:list_history_meetings";

/// The rows are whole, a meeting that just ended is found, and so is a recording.
#[track_caller]
fn assert_falls_back(rig: &Rig, refused: &'static str) {
    rig.sync_company();
    // The first user has hosted nothing lately, so no earlier report names them.
    for host in [0, rig.busy_host()] {
        let past = rig.world().add_past(host, hours_ago(1));
        rig.world().users[host].history[past].number = format!("8500000000{host}");
        rig.world().add_recording(host, past);
    }
    rig.world().add_past(3, hours_ago(1));
    rig.sync_company();
    assert!(rig.count_requests(|request| request.path.ends_with(refused)) <= 2);
    assert_eq!(rig.count("freshness WHERE last_success_at IS NULL"), 0);
}

fn company_with(change: fn(&mut CompanyOptions)) -> Rig {
    let rig = Rig::small_company();
    rig.switch(change);
    rig
}

#[test]
fn history_refused_by_plan_comes_from_each_hosts_report_in_any_unit() {
    let rig = company_with(|it| {
        (it.history_in_plan, it.report_duration_unit) = (false, DurationUnit::Seconds)
    });
    assert_falls_back(&rig, "/history_meetings");
    assert!(rig.count("meeting_history WHERE kind = 'webinar'") > 0);
}

#[test]
fn history_refused_by_scope_comes_from_each_hosts_report_in_any_zone() {
    let rig = company_with(|it| {
        (it.report_zone, it.report_includes_to) = (chrono_tz::Asia::Tokyo, false)
    });
    rig.withhold(HISTORY);
    assert_falls_back(&rig, "/history_meetings");
}

#[test]
fn without_the_list_of_hosts_every_user_is_asked() {
    let rig = Rig::small_company();
    rig.withhold(HISTORY);
    rig.withhold("report:read:list_users");
    assert_falls_back(&rig, "/report/users");
}

#[test]
fn recordings_refused_by_plan_are_listed_for_each_user() {
    assert_falls_back(&company_with(|it| it.recordings_in_plan = false), "/me/recordings");
}

#[test]
fn recordings_refused_by_either_scope_are_listed_for_each_user() {
    let rig = company_with(|it| it.recordings_want_account_scope = true);
    assert_falls_back(&rig, "/me/recordings");
    let rig = Rig::small_company();
    rig.withhold("cloud_recording:read:list_account_recordings");
    assert_falls_back(&rig, "/me/recordings");
}

#[test]
fn a_list_that_is_refused_later_or_granted_later_changes_no_row() {
    let rig = Rig::synced_company();
    for is_in_plan in [false, true] {
        rig.switch(|it| (it.history_in_plan, it.recordings_in_plan) = (is_in_plan, is_in_plan));
        let ids = rig.rows("SELECT id FROM meeting_history ORDER BY id");
        rig.ok("sync --full");
        rig.assert_company_mirrored();
        assert_eq!(rig.rows("SELECT id FROM meeting_history ORDER BY id"), ids);
    }
}

#[test]
fn without_any_report_the_union_is_stored_and_not_called_complete() {
    let rig = Rig::company(10, 100);
    for scope in [HISTORY, "report:read:list_users", "report:read:user"] {
        rig.withhold(scope);
    }
    rig.ok("sync");
    let in_rooms = |user: &meetsync::sandbox::User| {
        user.history.iter().filter(|past| past.number == user.room_number).count()
    };
    let stored =
        "meeting_history JOIN users u ON u.id = user_id WHERE meeting_number = room_number";
    assert_eq!(rig.count(stored), rig.staff().iter().map(in_rooms).sum::<usize>());
    assert_eq!(rig.count("host_activity WHERE history_complete"), 0);
}

#[test]
fn without_the_webinar_scopes_meetings_still_sync() {
    let rig = Rig::small_company();
    for scope in ["list_webinars", "webinar", "list_past_instances", "list_past_participants"] {
        rig.withhold(&format!("webinar:read:{scope}"));
    }
    rig.ok("sync");
    let held = rig.staff().iter().map(|user| user.history.len()).sum::<usize>();
    assert_eq!(rig.count("meeting_history"), held);
    assert!(rig.count("scheduled_meetings") > 0);
    assert!(rig.count_requests(|request| request.path.ends_with("/webinars")) <= 10);
}
