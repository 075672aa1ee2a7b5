//! Setting the account up, checking it and running it.

use rustix::process::Signal;

use crate::harness::*;

#[test]
fn init_takes_the_three_values() {
    let rig = Rig::small_company();
    let (url, world) = (rig.sandbox.url(), rig.world());
    let (id, client_id) = (world.company.id.clone(), world.company.client_id.clone());
    rig.write("zoom.secret", format!("{}\n", world.company.client_secret));
    drop(world);
    std::fs::remove_file(rig.path("config.toml")).unwrap();
    rig.ok(&format!(
        "init --provider zoom --account-id {id} --client-id {client_id} --client-secret-file zoom.secret"
    ));
    rig.set("zoom.api_url", url.as_str());
    rig.set("zoom.oauth_url", url.as_str());
    rig.set("zoom.requests_per_second", 5000);
    rig.ok("check");
    rig.sync_company();
}

#[test]
fn check_names_each_missing_scope_and_what_is_lost() {
    let rig = Rig::company(3, 10);
    assert!(!rig.ok("check").contains(":admin"));
    let scopes = ["report:read:list_history_meetings", "webinar:read:list_webinars"];
    scopes.iter().for_each(|scope| rig.withhold(scope));
    let said = rig.ok("check");
    for scope in scopes {
        assert_has(&said, &format!("{scope}:admin"));
    }
    assert_has(&said, "scheduled webinars");
    rig.withhold("user:read:list_users");
    assert_has(&rig.exits(1, "check"), "user:read:list_users:admin");
}

#[test]
fn a_refused_app_names_the_setting_to_look_at_and_loses_nothing() {
    let rig = Rig::synced_company();
    let config = rig.read("config.toml");
    let assert_refused = |advice: &str| {
        assert_has(&rig.exits(1, "check"), advice);
        let sync = rig.command("sync").output().unwrap();
        assert!(!sync.status.success());
        assert_has(&rig.ok("status"), advice);
        rig.assert_company_mirrored();
        assert_eq!(rig.count("users WHERE state != 'active' OR deactivated_at IS NOT NULL"), 1);
    };
    rig.set_account("id", "another");
    assert_refused("zoom.account.id");
    rig.write("config.toml", &config);
    rig.set_account("client_secret", "wrong");
    assert_refused("zoom.account.client_secret");
    rig.write("config.toml", &config);
    rig.switch(|options| options.app_is_active = false);
    assert_refused("activ");
    rig.switch(|options| (options.app_is_active, options.wrong_app_type) = (true, true));
    assert_refused("Server-to-Server");

    rig.switch(|options| options.wrong_app_type = false);
    rig.sync_company();
    assert_eq!(rig.problems(), [] as [&str; 0]);
}

#[test]
fn a_reload_takes_a_new_secret_and_new_exclusions() {
    let rig = Rig::company(3, 10);
    let daemon = rig.settled_daemon();
    rig.wait_until_company_mirrored();
    rig.world().company.client_secret = "a-rotated-secret".into();
    rig.world().company.end_tokens();
    rig.set_account("client_secret", "a-rotated-secret");
    rig.set_account("exclude", vec![rig.email(0)]);
    daemon.signal(Signal::HUP);
    daemon.wait_for("reloaded", 1);

    let held = rig.world().users[1..].iter().map(|user| user.history.len()).sum::<usize>();
    rig.world().add_past(1, hours_ago(1));
    daemon.sync_now();
    wait_until("both apply", || {
        (rig.count("users"), rig.count("meeting_history")) == (2, held + 1)
    });
    let log = daemon.stop(Signal::TERM);
    assert!(rig.world().secrets().iter().all(|secret| !log.contains(secret)));
}

#[test]
fn status_metrics_and_the_page_know_the_account() {
    let rig = Rig::small_company();
    let daemon = rig.settled_daemon();
    rig.wait_until_company_mirrored();
    assert_has(&rig.ok("status"), &rig.world().company.id);
    assert_eq!(rig.problems(), [] as [&str; 0]);
    let (_, metrics) = Browser::new().get(&format!("{}/metrics", daemon.url));
    assert_has(&metrics, "meetsync_users{provider=\"zoom\",state=\"active\"} 10");
    assert_has(&metrics, "meetsync_account_");
    let (status, page) = Browser::new().get(&format!("{}/", daemon.url));
    assert!(status == 200 && !page.contains("/connect/zoom"), "{page}");
}

#[test]
fn the_archive_downloads_with_the_accounts_token_and_keeps_it_from_storage() {
    let rig = Rig::synced_company();
    rig.set("archive.dir", "archive");
    rig.ok("recordings archive");
    let recordings = rig.staff().into_iter().flat_map(|user| user.recordings);
    let mut expected: Vec<_> = recordings.flat_map(|it| it.files).map(|it| it.bytes()).collect();
    let mut archived: Vec<_> = rig.files("archive").into_iter().map(|it| it.1).collect();
    archived.retain(|bytes| !bytes.is_empty());
    expected.sort();
    archived.sort();
    assert!(!expected.is_empty() && archived == expected);
    assert_eq!(rig.world().stats.tokens_sent_to_storage, 0);
}

#[test]
fn one_of_its_users_can_be_synced_alone() {
    let rig = Rig::synced_company();
    let host = rig.busy_host();
    rig.world().add_past(host, hours_ago(1));
    let requests = rig.requests(|| rig.ok(&format!("sync --user {}", rig.email(host))));
    rig.assert_company_mirrored();
    assert_eq!(requests.iter().filter(|request| lists_members_schedule(request)).count(), 1);
}

#[test]
fn a_reload_adds_the_account_beside_a_user_managed_app() {
    let rig = Rig::company(3, 10);
    rig.add_user_app();
    let with_account = rig.read("config.toml");
    for key in ["id", "client_id", "client_secret", "webhook_secret"] {
        rig.set_account(key, "");
    }
    let daemon = rig.daemon();
    rig.write("config.toml", with_account);
    daemon.signal(Signal::HUP);
    daemon.wait_for("reloaded", 1);
    rig.wait_until_company_mirrored();
}

#[test]
fn live_commands_work_for_one_of_its_users() {
    let rig = Rig::synced_company();
    let host = rig.busy_host();
    let meeting = rig.world().add_meeting(host, days_ago(-2));
    rig.world().users[host].meetings[meeting].title = "Not synced yet".into();
    let email = rig.email(host);
    assert_has(&rig.ok(&format!("meetings list --user {email}")), "Not synced yet");
    rig.ok(&format!("check --user {email}"));
}
