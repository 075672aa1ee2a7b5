//! Listings that are capped, that shift, that repeat, or that are interrupted.

use crate::harness::*;

fn history_page(request: &Request) -> Option<usize> {
    request.param("pageNumber").filter(|_| request.path.ends_with("/meeting_history"))?.parse().ok()
}

#[test]
fn a_silent_cap_loses_nothing() {
    for (kind, cap) in [(BlueJeans, 1), (BlueJeans, 7), (Zoom, 2)] {
        let rig = Rig::imported(solo(kind, 5, 30, 9));
        rig.world().options.page_cap = cap;
        rig.sync();
    }
}

#[test]
fn a_row_that_goes_or_comes_at_any_point_of_a_listing_hides_no_other() {
    for (moment, insert) in
        (2..34).step_by(3).flat_map(|moment| [(moment, false), (moment + 1, true)])
    {
        let rig = Rig::imported(solo(BlueJeans, 0, 50, 0));
        rig.world().options.page_cap = 3;
        rig.world().users[0].history.sort_by_key(|past| past.start);
        let wanted: Vec<_> =
            rig.world().users[0].history[1..].iter().map(|past| past.id.clone()).collect();
        let mut pages = 0;
        rig.sandbox.intercept(move |request, world| {
            pages += history_page(request).map(|_| 1)?;
            match (pages == moment, insert) {
                (true, true) => drop(world.add_past(0, days_ago(200))),
                (true, false) => drop(world.users[0].history.remove(0)),
                _ => {}
            }
            None
        });
        rig.ok("sync");
        let stored = rig.rows("SELECT source_id FROM meeting_history");
        assert!(wanted.iter().all(|id| stored.contains(id)), "a row is lost at request {moment}");
    }
}

#[test]
fn a_deletion_does_not_hide_the_one_row_past_a_capped_first_page() {
    let rig = Rig::imported(solo(BlueJeans, 0, 11, 0));
    rig.world().options.page_cap = 10;
    rig.world().users[0].history.sort_by_key(|past| past.start);
    rig.sandbox.intercept(|request, world| {
        let history = &mut world.users[0].history;
        (history_page(request)? == 2 && history.len() == 11).then(|| history.remove(0));
        None
    });
    rig.ok("sync");
    assert_eq!(rig.count("meeting_history"), 11);
}

#[test]
fn a_proxys_404_for_a_later_page_does_not_end_the_listing() {
    let rig = Rig::synced(solo(BlueJeans, 0, 0, 0));
    rig.world().options.page_cap = 2;
    for hours in 2..7 {
        rig.world().add_past(0, hours_ago(hours));
    }
    rig.fail(1, Fault::html(404), |request| history_page(request) > Some(1));
    rig.sync();
    assert_eq!(rig.count("meeting_history"), 5);
}

#[test]
fn a_zoom_listing_starts_again_if_it_shifts_or_its_token_expires() {
    let rig = Rig::imported(solo(Zoom, 7, 0, 0));
    rig.world().options.page_cap = 2;
    let mut later_pages = 0;
    rig.sandbox.intercept(move |request, world| {
        later_pages += request.param("next_page_token").map(|_| 1)?;
        if later_pages == 1 {
            world.users[0].meetings.remove(0);
        }
        (later_pages == 3).then(|| {
            Fault::json(
                400,
                json!({"code": 300, "message": "The next page token is invalid or expired."}),
            )
        })
    });
    rig.sync();
}

#[test]
fn a_server_that_repeats_a_page_is_a_quick_failure() {
    let bluejeans = json!([{"meetingGuid": "1:a", "participantList": [{}]}]);
    let zoom = json!({"meetings": [{"id": 1}], "next_page_token": "again"});
    for (kind, page) in [(BlueJeans, bluejeans), (Zoom, zoom)] {
        let rig = Rig::imported(solo(kind, 0, 0, 0));
        let paged = |request: &Request| {
            history_page(request).is_some() || request.path.ends_with("me/meetings")
        };
        rig.fail_always(Fault::json(200, page), paged);
        assert_has(&rig.exits(3, "sync"), "repeats its pages");
        assert!(rig.count_requests(paged) < 15);
    }
}

#[test]
fn a_killed_backfill_resumes_where_it_was() {
    let rig = Rig::imported(solo(BlueJeans, 0, 150, 0));
    rig.world().options.page_cap = 5;
    rig.fail_always(Fault::DelayReply(millis(60_000)), |request| history_page(request) > Some(20));
    let daemon = rig.daemon();
    wait_until("half is stored", || {
        rig.count("meeting_history") >= 66
            && rig.count_requests(|request| history_page(request) > Some(20)) > 0
    });
    drop(daemon);
    assert_eq!(rig.json("status")["streams"][3]["backfilling"], 1);
    rig.mend();
    rig.world().add_past(0, hours_ago(1));
    let requests = rig.requests(|| rig.sync());
    let backfill = requests
        .iter()
        .filter(|request| request.param("startDate").is_some_and(|date| date.ends_with("2000")));
    assert!(backfill.filter_map(history_page).min() >= Some(10));
}

#[test]
fn a_killed_backfill_does_not_fetch_its_items_again() {
    let is_item = |request: &Request| {
        request.path.contains("/recordings/") || request.path.ends_with("/participants")
    };
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 1, 60, 60));
        let mut items = 0;
        rig.sandbox.intercept(move |request, _| {
            items += usize::from(is_item(request));
            (items > 45 && is_item(request)).then_some(Fault::DelayReply(millis(60_000)))
        });
        let daemon = rig.daemon();
        wait_until("half is stored", || {
            rig.count(if kind == Zoom { "meeting_history" } else { "recordings" }) >= 32
        });
        drop(daemon);
        rig.mend();
        assert!(
            rig.requests(|| rig.sync()).iter().filter(|request| is_item(request)).count() <= 30
        );
    }
}
