//! Trouble with one host costs nobody else, and nothing is claimed of what was not listed.

use meetsync::sandbox::Status;

use crate::harness::*;

fn held_by(rig: &Rig, host: usize) -> usize {
    rig.count(&format!(
        "meeting_history WHERE user_id = (SELECT id FROM users WHERE email = '{}')",
        rig.email(host)
    ))
}

#[test]
fn one_hosts_failing_report_is_a_failed_item_and_all_of_it_is_read_once_it_works() {
    let rig = Rig::small_company();
    rig.switch(|options| options.history_in_plan = false);
    let [host, other, ..] = rig.busy_hosts()[..] else { panic!("too few hosts") };
    let report = format!("/v2/report/users/{}/meetings", rig.world().users[host].id);
    rig.fail_always(Fault::json(502, json!({})).header("retry-after", "0"), move |request| {
        request.path == report
    });
    rig.set("sync.since", stamp(days_ago(40)));
    rig.exits(3, "sync");
    let held = rig.world().users[other].history.len();
    assert_eq!((held_by(&rig, other), rig.problems()), (held, vec!["item_failed".into()]));
    assert_eq!(
        rig.count(&format!(
            "planned_vs_held WHERE outcome = 'no_show' AND host_email = '{}'",
            rig.email(host)
        )),
        0
    );
    rig.mend();
    rig.sync_company();
    assert!(rig.problems().is_empty());
}

#[test]
fn an_unmatched_hosts_blocked_meeting_holds_back_no_other() {
    let rig = Rig::small_company();
    let [gone, other, ..] = rig.busy_hosts()[..] else { panic!("too few hosts") };
    rig.world().users[gone].history.truncate(1);
    rig.world().users[gone].recordings.clear();
    rig.world().company.member(gone).status = Status::Deleted;
    let details = |request: &Request| {
        request.path.starts_with("/v2/past_meetings/") && request.path.matches('/').count() == 3
    };
    rig.fail_always(Fault::html(403), details);
    rig.ok("sync");
    let held = rig.world().users[other].history.len();
    assert_eq!((held_by(&rig, other), rig.problems()), (held, vec!["host_unmatched".into()]));
}

#[test]
fn no_span_is_claimed_for_basic_hosts_until_the_report_has_listed_one() {
    let rig = Rig::small_company();
    let host = rig.busy_host();
    rig.world().users[host].free_plan = true;
    rig.switch(|options| options.lists_basic_hosts = false);
    let is_claimed = || {
        let sql =
            "SELECT covered_from < last_success_at FROM freshness WHERE stream = 'meeting_history'";
        rig.value(&format!("{sql} AND host_email = '{}'", rig.email(host)))
    };
    rig.ok("sync");
    assert_eq!(is_claimed(), "0");
    rig.switch(|options| options.lists_basic_hosts = true);
    rig.ok("sync --full");
    assert_eq!(is_claimed(), "1");
}

#[test]
fn a_user_who_is_deleted_at_zoom_fails_no_later_sync() {
    for recordings_in_plan in [true, false] {
        let rig = Rig::small_company();
        rig.switch(|options| options.recordings_in_plan = recordings_in_plan);
        rig.sync_company();
        let host = rig.busy_host();
        let held = held_by(&rig, host);
        rig.world().company.member(host).status = Status::Deleted;
        for line in ["sync", "sync --full"] {
            rig.ok(line);
        }
        assert_eq!((held_by(&rig, host), rig.problems()), (held, vec![]));
    }
}

#[test]
fn a_transferred_recording_is_there_once() {
    let rig = Rig::synced_company();
    let [from, to, ..] = rig.busy_hosts()[..] else { panic!("too few hosts") };
    let recording = rig.world().users[from].recordings.pop().unwrap();
    let sql = format!(
        "SELECT email FROM recordings r JOIN users u ON u.id = user_id WHERE r.source_id = '{}' AND deleted_at IS NULL",
        recording.id
    );
    rig.world().users[to].recordings.push(recording);
    rig.ok("sync --full");
    assert_eq!(rig.rows(&sql), [rig.email(to)]);
}

#[test]
fn participants_that_the_plan_refuses_are_a_gap_in_any_words() {
    for message in ["Only available for Paid or ZMP account: 1.", "No permission."] {
        let rig = Rig::company(3, 10);
        let past = rig.world().add_past(1, days_ago(2));
        rig.world().users[1].history[past].number = "85000000001".into();
        rig.world().company.webinars.insert("85000000001".into());
        rig.fail_always(Fault::json(400, json!({"code": 200, "message": message})), |request| {
            request.path.starts_with("/v2/past_webinars/")
        });
        rig.ok("sync");
        let gaps = "sync_failures JOIN meeting_history USING (source_id)
                    WHERE permanent AND meeting_number = '85000000001'";
        assert_eq!(rig.count(gaps), 1);
    }
}
