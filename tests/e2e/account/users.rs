//! Who is discovered, who is kept out, and what the operator's word does.

use meetsync::sandbox::{Status, User};

use crate::harness::*;

const PEOPLE: &str =
    "SELECT email, connection, state, licence, department, deactivated_at IS NOT NULL
                      FROM users ORDER BY email";

fn people(rig: &Rig) -> Vec<String> {
    let world = rig.world();
    let row = |index: usize| {
        let (user, member) = (&world.users[index], &world.company.members[&index]);
        let licence = if user.free_plan { "basic" } else { "licensed" };
        let department = member.department.as_deref().unwrap_or("~");
        let is_deactivated = u8::from(member.status == Status::Deactivated);
        format!("{}|account|active|{licence}|{department}|{is_deactivated}", user.email)
    };
    let mut rows: Vec<_> = world.staff().into_iter().map(row).collect();
    rows.sort();
    rows
}

fn hosted(rig: &Rig, email: &str) -> usize {
    rig.count(&format!("meeting_history JOIN users u ON u.id = user_id WHERE email = '{email}'"))
}

#[test]
fn each_pass_discovers_active_and_deactivated_users_and_no_pending_ones() {
    let rig = Rig::small_company();
    rig.world().options.page_cap = 7;
    rig.sync_company();
    assert_eq!(rig.rows(PEOPLE), people(&rig));
    assert_eq!(rig.count("users"), 10);

    let leaver = rig.busy_host();
    let mut world = rig.world();
    world.company.member(leaver).status = Status::Deactivated;
    world.company.member(9).status = Status::Active;
    world.company.member(0).department = Some("Legal".into());
    world.users[0].free_plan ^= true;
    // Invited a while ago, so their first meeting is older than an incremental pass looks.
    world.company.member(10).status = Status::Active;
    world.add_past(10, days_ago(20));
    world.users[10].history[0].number = "85000000001".into();
    drop(world);
    rig.ok("sync");
    assert_eq!(rig.rows(PEOPLE), people(&rig));
    rig.assert_company_mirrored();
}

#[test]
fn someone_deleted_at_zoom_keeps_their_history_and_fails_no_pass() {
    let rig = Rig::synced_company();
    let gone = rig.busy_host();
    let before = hosted(&rig, &rig.email(gone));
    rig.world().company.member(gone).status = Status::Deleted;
    rig.ok("sync");
    rig.ok("sync --full");
    assert_eq!(hosted(&rig, &rig.email(gone)), before);
}

#[test]
fn someone_barred_from_hosting_fails_no_pass() {
    let rig = Rig::small_company();
    let barred = rig.world().add_member(days_ago(50));
    rig.world().company.member(barred).barred_from_hosting = true;
    rig.sync_company();
}

#[test]
fn users_who_had_consented_keep_their_rows_and_ids() {
    let rig = Rig::small_company();
    rig.add_user_app();
    let with_account = rig.read("config.toml");
    for key in ["id", "client_id", "client_secret", "webhook_secret"] {
        rig.set_account(key, "");
    }
    let host = rig.busy_host();
    let token = rig.world().issue_refresh_token(host);
    rig.write("tokens.csv", format!("provider,refresh_token\nzoom,{token}\n"));
    rig.ok("users import tokens.csv");
    rig.ok("sync");
    let ids = || {
        let tables = ["users", "scheduled_meetings", "meeting_history", "recordings"];
        tables.map(|table| rig.rows(&format!("SELECT id, source_id FROM {table}")))
    };
    let before = ids();
    assert_eq!(rig.rows("SELECT connection FROM users"), ["user"]);

    rig.write("config.toml", with_account);
    rig.sync_company();
    for (old, all) in before.iter().zip(ids()) {
        assert!(!old.is_empty() && old.iter().all(|row| all.contains(row)));
    }
    // The account still covers someone whose own grant ends.
    rig.world().revoke_grant(host);
    rig.age_tokens();
    rig.world().add_past(host, hours_ago(2));
    rig.sync_company();
    assert_eq!(rig.count("users WHERE state != 'active'"), 0);
}

#[test]
fn a_user_of_another_account_is_served_by_their_own_grant_beside_it() {
    let rig = Rig::small_company();
    rig.add_user_app();
    let mut world = rig.world();
    let outsider = world.add_member(days_ago(50));
    world.company.members.remove(&outsider);
    world.users[outsider].account = "another-account".into();
    world.add_past(outsider, days_ago(3));
    drop(world);
    let daemon = rig.settled_daemon();
    assert_eq!(Browser::connect(&daemon, Zoom, &rig.email(outsider)).0, 200);
    wait_until("their meeting is stored", || hosted(&rig, &rig.email(outsider)) == 1);
    daemon.sync_now();
    let mut everyone = rig.staff();
    everyone.push(rig.world().users[outsider].clone());
    rig.assert_holds(&everyone);
    assert_eq!(
        rig.rows("SELECT email FROM users WHERE connection = 'user'"),
        [rig.email(outsider)]
    );
}

/// Nothing that they host is stored, everything of the others' is, and no file has the address.
#[track_caller]
fn assert_kept_out(rig: &Rig, excluded: &[String]) {
    let others: Vec<User> =
        rig.staff().into_iter().filter(|user| !excluded.contains(&user.email)).collect();
    let total = |count: fn(&User) -> usize| others.iter().map(count).sum::<usize>();
    assert_eq!(rig.count("users"), others.len());
    assert_eq!(rig.count("meeting_history"), total(|user| user.history.len()));
    assert_eq!(rig.count("scheduled_meetings"), total(|user| user.meetings.len()));
    assert_eq!(rig.count("recordings"), total(|user| user.recordings.len()));
    for address in excluded {
        assert_eq!(rig.files_with(address), [] as [std::path::PathBuf; 0], "{address}");
    }
    assert_eq!(rig.problems(), [] as [&str; 0]);
}

#[test]
fn an_excluded_address_or_domain_stands_in_no_file() {
    for has_report in [true, false] {
        let rig = Rig::small_company();
        rig.switch(|it| (it.history_in_plan, it.recordings_in_plan) = (has_report, has_report));
        let [first, second, ..] = rig.busy_hosts()[..] else { panic!("too few hosts") };
        rig.world().users[second].email = "counsel@board.example".into();
        rig.set_account("exclude", vec![rig.email(first).to_uppercase(), "@board.example".into()]);
        rig.ok("sync");
        assert_kept_out(&rig, &[rig.email(first), rig.email(second)]);
        let again = rig.requests(|| rig.ok("sync"));
        assert!(!again.iter().any(|request| request.path.starts_with("/v2/past_meetings/")));
    }
}

#[test]
fn excluding_someone_later_erases_them_and_including_them_brings_them_back() {
    let rig = Rig::synced_company();
    let host = rig.busy_host();
    let email = rig.email(host);
    rig.set_account("exclude", vec![email.as_str()]);
    rig.ok("sync");
    assert_kept_out(&rig, std::slice::from_ref(&email));

    rig.set_account("exclude", Vec::<String>::new());
    rig.ok("sync");
    assert_eq!(hosted(&rig, &email), rig.world().users[host].history.len());
}

#[test]
fn an_excluded_user_cannot_connect_by_consent_either() {
    let rig = Rig::company(3, 10);
    rig.add_user_app();
    let email = rig.email(1);
    rig.set_account("exclude", vec![email.as_str()]);
    rig.ok("sync");
    let daemon = rig.daemon();
    assert_eq!(Browser::connect(&daemon, Zoom, &email).0, 403);
    assert_kept_out(&rig, std::slice::from_ref(&email));
    assert!(!daemon.log().contains(&email));
}

#[test]
fn pause_remove_and_purge_outlast_discovery_until_the_user_is_resumed() {
    for (command, state) in [("pause", "paused"), ("remove", "removed"), ("remove --purge", "")] {
        let rig = Rig::synced_company();
        let host = rig.busy_host();
        let email = rig.email(host);
        let kept = if state.is_empty() { 0 } else { hosted(&rig, &email) };
        rig.ok(&format!("users {command} {email}"));
        let past = rig.world().add_past(host, hours_ago(2));
        rig.world().add_recording(host, past);
        for sync in ["sync", "sync --full"] {
            rig.ok(sync);
            assert_eq!(
                rig.value(&format!("SELECT state FROM users WHERE email = '{email}'")),
                state
            );
            assert_eq!(hosted(&rig, &email), kept);
        }
        assert_eq!(rig.problems(), [] as [&str; 0]);

        rig.ok(&format!("users resume {email}"));
        rig.sync_company();
        assert_eq!(rig.rows(PEOPLE), people(&rig));
    }
}
