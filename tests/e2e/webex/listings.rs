//! Paging, rate limits, and what a pass costs.

use meetsync::sandbox::{Recurrence, Repeat};

use crate::harness::*;

#[test]
fn paging_goes_past_empty_pages_and_mends_a_null_max() {
    for (empty_pages, next_max_is_null) in [(true, true), (false, false)] {
        let rig = Rig::imported(Spec { days: 25, ..solo(Webex, 4, 8, 5) });
        {
            let options = &mut rig.world().options;
            options.page_cap = 2;
            (options.webex.empty_pages, options.webex.next_max_is_null) =
                (empty_pages, next_max_is_null);
        }
        let requests = rig.requests(|| rig.sync());
        for path in ["meetings", "meetingInvitees", "meetingParticipants", "recordings"] {
            assert!(
                requests.iter().any(|it| it.path.ends_with(path) && it.param("cursor").is_some()),
                "{path}"
            );
        }
        assert!(requests.iter().all(|request| request.status != 400));
    }
}

#[test]
fn a_link_to_another_origin_or_in_a_circle_fails_the_listing() {
    let rig = Rig::synced(solo(Webex, 2, 0, 0));
    let elsewhere = Sandbox::start(solo(Webex, 0, 0, 0)).unwrap();
    for (base, complaint) in
        [(elsewhere.url(), "another origin"), (rig.sandbox.url(), "never ends")]
    {
        let link = format!("<{base}/v1/meetings?meetingType=meetingSeries>; rel=\"next\"");
        rig.fail_always(
            Fault::json(200, json!({"items": []})).header("link", link),
            lists_schedule,
        );
        assert_has(&rig.exits(3, "sync"), complaint);
        rig.assert_mirrored();
    }
    assert_eq!(elsewhere.world().stats.requests, 0);
}

#[test]
fn one_users_429_delays_no_other() {
    let rig = Rig::imported(spec(Webex));
    let limited = Fault::html(429).header("retry-after", "3600");
    rig.fail_always(limited, |request| request.is_api() && request.user == Some(0));
    rig.exits(3, "sync");
    let sql = "SELECT DISTINCT email FROM users u JOIN meeting_history h ON h.user_id = u.id";
    assert_eq!((rig.value(sql), rig.count("meeting_history")), (rig.email(1), 12));
    assert_eq!(rig.problems(), ["rate_limited"]);
}

#[test]
fn a_429_is_waited_out_whatever_its_form() {
    for (retry_after, is_html) in [(Some(0), true), (None, false)] {
        let rig = Rig::imported(solo(Webex, 1, 2, 1));
        {
            let options = &mut rig.world().options;
            options.rate_limit = Some(10);
            (options.webex.retry_after, options.webex.limit_is_html) = (retry_after, is_html);
        }
        rig.sync();
        assert!(rig.world().stats.rate_limited > 0);
    }
}

#[test]
fn a_423_is_retried() {
    let rig = Rig::imported(solo(Webex, 1, 2, 1));
    rig.world().options.webex.locked_calls = 3;
    rig.fail(2, Fault::json(423, json!({"message": "Locked"})), lists_history);
    assert_eq!(rig.requests(|| rig.sync()).iter().filter(|it| it.status == 423).count(), 5);
}

#[test]
fn a_quiet_pass_costs_at_most_14_requests_and_writes_no_row() {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    {
        use chrono::Weekday::{Fri, Mon, Thu, Tue, Wed};
        let mut world = rig.world();
        for days in [vec![Mon, Tue, Wed, Thu, Fri], vec![Thu]] {
            // Not at this time of day, or an occurrence could come into reach meanwhile.
            let index = world.add_meeting(0, hours_ago(60 * 24 + 6));
            world.users[0].meetings[index].recurrence = Some(Recurrence::new(Repeat::Weekly(days)));
        }
        for hours in [3, 8, 20, 30, 55] {
            let past = world.add_past(0, hours_ago(hours));
            world.add_recording(0, past);
        }
    }
    let first = rig.requests(|| rig.sync()).len();
    let tables = [
        "users",
        "scheduled_meetings",
        "occurrences",
        "invitees",
        "meeting_history",
        "participants",
        "recordings",
        "recording_files",
    ];
    let contents = || tables.map(|table| rig.rows(&format!("SELECT * FROM {table}")));
    let before = contents();
    // A second later, so that a rewritten row would have another `updated_at`.
    std::thread::sleep(millis(1100));
    for _ in 0..3 {
        let quiet = rig.requests(|| rig.sync()).len();
        println!("a first sync took {first} requests, and a quiet one {quiet}");
        assert!(quiet <= 14, "{quiet}");
    }
    assert_eq!(contents(), before);
}
