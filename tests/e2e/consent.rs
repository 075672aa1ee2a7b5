//! Connecting in a browser.

use crate::harness::*;

#[test]
fn a_new_user_is_synced_at_once_and_consenting_again_keeps_their_rows() {
    let rig = Rig::new(Spec { bluejeans_users: 1, zoom_users: 1, ..Spec::default() });
    let daemon = rig.daemon();
    let connect_all = || {
        for (user, kind) in BOTH.into_iter().enumerate() {
            let (status, page) = Browser::connect(&daemon, kind, &rig.email(user));
            assert_eq!(status, 200);
            assert_has(&page, &rig.email(user));
        }
    };
    connect_all();
    rig.wait_until_mirrored();
    let before = rig.rows("SELECT id, user_id, source_id FROM meeting_history");
    connect_all();
    rig.sync();
    assert_eq!(rig.rows("SELECT id, user_id, source_id FROM meeting_history"), before);
    assert_eq!(rig.json("users list").as_array().unwrap().len(), 2);
}

#[test]
fn the_landing_page_offers_the_providers_that_are_configured() {
    let rig = Rig::new(spec(Zoom));
    rig.set("bluejeans.client_id", "");
    let (daemon, mut browser) = (rig.daemon(), Browser::new());
    let (_, page) = browser.get(&daemon.url);
    assert!(page.contains("/connect/zoom") && !page.contains("/connect/bluejeans"));
    assert_eq!(browser.get(&format!("{}/connect/bluejeans", daemon.url)).0, 404);
}

#[test]
fn a_state_works_once_and_only_in_its_own_browser() {
    let rig = Rig::new(spec(BlueJeans));
    let (daemon, mut browser, mut other) = (rig.daemon(), Browser::new(), Browser::new());
    let callback =
        browser.callback_url(&daemon, BlueJeans, &format!("sandbox_user={}", rig.email(0)));
    assert_eq!(other.get(&callback).0, 400);
    other.redirect_from(&format!("{}/connect/bluejeans", daemon.url));
    assert_eq!(other.get(&callback).0, 400);
    assert_eq!(browser.get(&callback.replace("state=", "state=x")).0, 400);
    assert_eq!(browser.get(&callback).0, 200);
    assert_has(&browser.get(&callback).1, "expired");
    assert_eq!(rig.count_requests(|request| request.path == "/oauth2/token"), 1);
}

#[test]
fn each_way_of_failing_gets_its_own_page_and_enrols_nobody() {
    for (kind, scope) in [(BlueJeans, "meeting_history"), (Zoom, "user:read:user")] {
        let rig = Rig::new(spec(kind));
        rig.set("http.allowed_email_domains", vec!["other.example"]);
        let (daemon, mut browser) = (rig.daemon(), Browser::new());
        let attempt = |expected: &str| {
            let (status, page) = Browser::connect(&daemon, kind, &rig.email(0));
            assert!(status >= 400);
            assert_has(&page, expected);
            assert_has(&page, "Try again");
        };
        let denial = browser.callback_url(&daemon, kind, "sandbox_deny=1");
        assert_has(&browser.get(&denial).1, "not granted");
        attempt("e-mail domain");
        assert!(!rig.world().has_grant(0));
        rig.world().users[0].withheld_scopes = vec![scope.into()];
        attempt(scope);
        rig.world().options.code_lifetime = millis(0);
        attempt("sign-in has expired");
        assert_eq!(rig.count("users"), 0);
        assert_eq!(rows(&rig.writer("private/tokens.db"), "SELECT count(*) FROM grants"), ["0"]);
    }
}

#[test]
fn a_code_is_exchanged_while_sync_requests_hold_every_slot() {
    let rig = Rig::imported(spec(BlueJeans));
    rig.set("sync.concurrency", 1);
    rig.set("sync.request_timeout", "1h");
    rig.fail_always(Fault::DelayReply(millis(3_600_000)), lists_schedule);
    let daemon = rig.daemon();
    wait_until("the sync hangs", || rig.count_requests(lists_schedule) > 0);
    assert_eq!(Browser::connect(&daemon, BlueJeans, &rig.email(1)).0, 200);
}

#[test]
fn a_consent_whose_profile_cannot_be_read_is_finished_by_the_next_sync() {
    let rig = Rig::new(solo(Zoom, 1, 1, 0));
    let daemon = rig.daemon();
    rig.fail_always(Fault::status(400), |request| request.path == "/v2/users/me");
    assert_eq!(Browser::connect(&daemon, Zoom, &rig.email(0)).0, 502);
    rig.mend();
    rig.sync();
}
