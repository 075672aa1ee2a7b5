//! Consent, refreshes, scopes and removal, and the commands that name the provider.

use meetsync::sandbox::Rotation;

use crate::harness::*;

#[test]
fn a_user_consents_with_pkce_from_the_landing_page() {
    let rig = Rig::new(solo(Webex, 2, 3, 1));
    let daemon = rig.daemon();
    let landing = Browser::new().get(&daemon.url).1;
    assert!(landing.contains("connect/webex") && landing.contains("Webex"), "{landing}");
    let mut browser = Browser::new();
    let denied = browser.callback_url(&daemon, Webex, "sandbox_deny=1");
    browser.get(&denied);
    assert_eq!(rig.count("users"), 0);
    assert_eq!(Browser::connect(&daemon, Webex, &rig.email(0)).0, 200);
    rig.wait_until_mirrored();
    let exchange = rig.world().log.iter().find(|it| it.field("code").is_some()).cloned().unwrap();
    assert!(exchange.field("code_verifier").is_some() && exchange.authorization.is_none());
    assert_has(&rig.ok("status"), "webex");
}

#[test]
fn a_refresh_may_return_the_same_tokens_new_ones_or_no_refresh_token() {
    for (same_tokens, rotation) in
        [(true, Rotation::KillOld), (false, Rotation::KillOld), (false, Rotation::Absent)]
    {
        let rig = Rig::new(solo(Webex, 1, 1, 0));
        (rig.world().options.webex.same_tokens, rig.world().options.rotation) =
            (same_tokens, rotation);
        rig.world().options.access_lifetime = std::time::Duration::from_hours(14 * 24);
        rig.import();
        for _ in 0..2 {
            rig.age_tokens();
            rig.sync();
        }
        assert!(!rig.requests(|| rig.sync()).iter().any(Request::is_refresh));
        let stats = rig.world().stats;
        assert_eq!((stats.refreshes, stats.replayed_refresh_tokens), (3, 0));
        assert!(rig.problems().is_empty());
    }
}

#[test]
fn a_wrong_secret_costs_no_grant_whichever_status_it_gets() {
    for status in [400, 401] {
        let rig = Rig::imported(solo(Webex, 1, 1, 0));
        rig.world().options.webex.wrong_secret_status = status;
        let good = rig.read("config.toml");
        rig.set("webex.client_secret", "mistyped");
        rig.age_tokens();
        assert_has(&rig.exits(3, "sync"), "webex.client_secret");
        assert_eq!(rig.states(), ["active"]);
        rig.write("config.toml", good);
        rig.sync();
    }
}

#[test]
fn a_missing_scope_or_a_free_plan_turns_off_only_its_own_part() {
    for (returns_scope, free_plan) in [(false, false), (true, false), (false, true)] {
        let rig = Rig::new(solo(Webex, 2, 3, 1));
        {
            let mut world = rig.world();
            world.options.webex.returns_scope = returns_scope;
            world.options.webex.free_plan_hides_participants = true;
            world.users[0].free_plan = free_plan;
            let withheld = &mut world.users[0].withheld_scopes;
            withheld.push("meeting:preferences_read".into());
            if !free_plan {
                withheld.extend(
                    ["meeting:recordings_read", "meeting:participants_read"].map(Into::into),
                );
            }
        }
        rig.import();
        rig.ok("sync");
        assert_eq!(rig.value("SELECT state, room_number FROM users"), "active|~");
        let tables = ["scheduled_meetings", "meeting_history", "participants", "recordings"];
        assert_eq!(tables.map(|table| rig.count(table)), [2, 3, 0, 0]);
        let outcome = |stream| {
            rig.value(&format!("SELECT last_outcome FROM freshness WHERE stream = '{stream}'"))
        };
        assert_eq!(outcome("meeting_history"), "ok");
        assert_ne!(outcome("recordings"), "ok");
        assert_eq!(rig.world().stats.refreshes, 1);
    }
}

#[test]
fn participants_arrive_once_the_user_connects_again_with_their_scope() {
    let rig = Rig::new(solo(Webex, 0, 0, 0));
    rig.world().add_past(0, days_ago(40));
    rig.world().users[0].withheld_scopes = vec!["meeting:participants_read".into()];
    rig.import();
    rig.ok("sync");
    assert_eq!(rig.count("sync_failures WHERE permanent"), 1);
    rig.world().users[0].withheld_scopes.clear();
    rig.import();
    rig.sync();
    assert_eq!(rig.count("sync_failures"), 0);
}

#[test]
fn removal_forgets_the_token_and_says_that_only_the_user_can_end_the_grant() {
    let rig = Rig::synced(solo(Webex, 1, 1, 0));
    let said = rig.exits(0, &format!("users remove {}", rig.email(0)));
    assert_has(&said, "no way to revoke");
    assert_eq!(rig.states(), ["removed"]);
    assert_eq!(rows(&rig.writer("private/tokens.db"), "SELECT count(*) FROM grants"), ["0"]);
    assert!(rig.requests(|| rig.exits(0, "sync")).is_empty());
}

#[test]
fn init_and_check_know_webex() {
    let rig = Rig::imported(solo(Webex, 1, 1, 0));
    assert_has(&rig.ok("check"), "webex");
    rig.write("secret", "made-up");
    let said = rig
        .ok("--config new.toml init --provider webex --client-id C1 --client-secret-file secret");
    assert_has(&said, "/callback/webex");
    let config: toml::Table = rig.read("new.toml").parse().unwrap();
    assert_eq!(config["webex"]["client_id"].as_str(), Some("C1"));
    assert_eq!(config["zoom"]["client_id"].as_str(), Some(""));
}

#[test]
fn the_live_commands_read_webex() {
    let rig = Rig::synced(solo(Webex, 2, 8, 1));
    let host = rig.world().users[0].clone();
    let live = |line: &str| rig.json(&format!("meetings {line} --user {}", host.email));
    let series = &host.meetings[0];
    let listed = live("list");
    assert_eq!(listed.as_array().unwrap().len(), 2);
    let shown = &listed[0];
    assert_eq!(shown["source_id"], host.series_id(series));
    assert_eq!(shown["invitees"].as_array().unwrap().len(), series.invitees.len());
    assert_eq!(live("history --since 2015-01-01").as_array().unwrap().len(), 8);
    let held = host.history.iter().filter(|past| past.number == series.number).count();
    let by_number = live(&format!("history --since 2015-01-01 --number {}", series.number));
    assert!(held > 0);
    assert_eq!(by_number.as_array().unwrap().len(), held);
    assert_has(&rig.ok(&format!("recordings link {}", host.recordings[0].id)), "/storage/webex/");
}
