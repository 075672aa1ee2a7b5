//! Tokens, limits, and how many requests things take.

use std::time::Duration;

use crate::harness::*;

fn is_report(request: &Request) -> bool {
    request.path.starts_with("/v2/report/")
}

#[test]
fn a_first_sync_and_a_quiet_one_keep_to_their_budgets() {
    let rig = Rig::company(40, 150);
    rig.world().options.page_cap = usize::MAX;
    let first = rig.requests(|| rig.sync_company());
    let held = rig.count("meeting_history");
    assert!(first.len() * 2 <= held * 3, "{} requests for {held} meetings", first.len());

    let quiet = rig.requests(|| rig.ok("sync"));
    let (of_schedules, others): (Vec<_>, Vec<_>) =
        quiet.iter().partition(|it| lists_members_schedule(it) || it.path.ends_with("/webinars"));
    let paths: Vec<_> = others.iter().map(|request| &request.path).collect();
    assert!(others.len() <= 8, "{paths:#?}");
    let with_add_on =
        rig.world().company.members.values().filter(|it| it.has_webinar_add_on).count();
    assert!(of_schedules.len() <= 40 + with_add_on, "{}", of_schedules.len());
}

#[test]
fn details_and_participants_are_fetched_again_only_when_their_entry_changes() {
    let rig = Rig::small_company();
    let host = rig.busy_host();
    let meeting = rig.world().add_meeting(host, days_ago(-3));
    let past = rig.world().add_past(host, days_ago(1));
    rig.sync_company();
    rig.world().users[host].meetings[meeting].title = "Renamed".into();
    rig.world().users[host].history[past].participants.pop();
    let requests = rig.requests(|| rig.sync_company());
    let count = |start| requests.iter().filter(|request| request.path.starts_with(start)).count();
    assert_eq!((count("/v2/meetings/"), count("/v2/past_meetings/")), (1, 1));
}

#[test]
fn participants_that_are_not_ready_are_asked_for_again() {
    let rig = Rig::synced_company();
    let host = rig.busy_host();
    rig.world().add_past(host, hours_ago(1));
    let not_ready = Fault::json(404, json!({"code": 3001, "message": "Meeting does not exist."}));
    rig.fail_always(not_ready, |request| request.path.ends_with("/participants"));
    rig.ok("sync");
    rig.mend();
    rig.sync_company();
}

#[test]
fn one_token_serves_everything_and_its_early_death_costs_one_more() {
    let rig = Rig::company(15, 70);
    rig.switch(|options| options.new_token_kills_old = true);
    rig.set("sync.concurrency", 32);
    rig.world().options.latency = millis(40);
    rig.sandbox.intercept(|_, world| {
        if world.stats.requests == 200 {
            world.company.end_tokens();
        }
        None
    });
    rig.sync_company();
    assert!(rig.count_requests(|request| request.status == 401) > 1, "several were in flight");
    assert_eq!(rig.counts().tokens, 2);
}

#[test]
fn the_daemon_replaces_a_token_that_runs_out() {
    let rig = Rig::company(3, 10);
    rig.world().options.access_lifetime = Duration::from_secs(2);
    rig.schedule_every_second();
    let daemon = rig.settled_daemon();
    wait_until("a second token is issued", || rig.counts().tokens >= 2);
    rig.world().add_past(1, hours_ago(1));
    rig.wait_until_company_mirrored();
    assert_eq!(daemon.events("stream_failed"), [] as [serde_json::Value; 0]);
}

#[test]
fn each_class_is_paced_to_what_the_pro_plan_allows() {
    let rig = Rig::company(4, 20);
    rig.switch(|options| (options.limits_rates, options.history_in_plan) = (true, false));
    rig.set("zoom.requests_per_second", 20);
    rig.sync_company();
    let (calls, refused) = (rig.counts().calls(), rig.world().stats.rate_limited);
    assert!(rig.counts().heavy > 10 && refused * 10 <= calls, "{refused} of {calls} got a 429");
}

#[test]
fn a_daily_cap_parks_the_reports_and_nothing_else() {
    for has_headers in [true, false] {
        let rig = Rig::synced_company();
        rig.switch(|it| (it.heavy_daily_limit, it.limit_headers) = (Some(0), has_headers));
        rig.schedule_every_second();
        let (host, before) = (rig.busy_host(), rig.count_requests(is_report));
        let daemon = rig.daemon();
        wait_until("a report is refused", || rig.count_requests(is_report) > before);

        let stored = (rig.count("recordings"), rig.count("scheduled_meetings"));
        let past = rig.world().add_past(host, hours_ago(1));
        rig.world().add_recording(host, past);
        rig.world().add_meeting(host, days_ago(-2));
        wait_until("the others go on", || {
            (rig.count("recordings"), rig.count("scheduled_meetings"))
                == (stored.0 + 1, stored.1 + 1)
        });
        daemon.wait_for_more("pass_finished", 2);
        assert_eq!(rig.count_requests(is_report), before + 1);
        assert_eq!(rig.problems(), ["rate_limited"]);
        drop(daemon);

        rig.switch(|options| options.heavy_daily_limit = None);
        rig.sync_company();
    }
}
