//! `people erase`, and the exclusions that get the same treatment.

use meetsync::sandbox::Participant;

use crate::harness::*;

const ADDRESS: &str = "zelda.quist@elsewhere.example";
const ERASE: &str = "people erase Zelda.Quist@ELSEWHERE.example";
const MINUTES: &str = "SELECT id, duration_seconds, participant_count, participant_seconds FROM meeting_history ORDER BY id";
const OTHERS: &str = "SELECT * FROM participants WHERE email != 'zelda.quist@elsewhere.example' COLLATE NOCASE ORDER BY id";

/// Puts her in every past meeting, invitation and title, beside someone with a longer address.
fn appear_everywhere(rig: &Rig) {
    for user in &mut rig.world().users {
        for past in user.history.iter_mut().filter(|past| !past.title.contains('@')) {
            let connection = |name, email| Participant::new(name, email, past.start, past.end);
            let mut signed_in = connection("Zelda Quist", Some("ZELDA.quist@elsewhere.example"));
            signed_in.extra.insert("id".into(), json!("zeldas-id"));
            let lookalike = connection("Zelda's twin", Some("zelda.quist@elsewhere.example.org"));
            past.participants.extend([
                signed_in.clone(),
                signed_in,
                connection(ADDRESS, None),
                lookalike,
            ]);
            past.title = format!("Call with <{ADDRESS}>");
        }
        for meeting in &mut user.meetings {
            meeting.invitees = vec![ADDRESS.to_uppercase(), "ada@example.com".into()];
            meeting.extra.insert("agenda".into(), json!(format!("Ask:\n{ADDRESS}.")));
        }
        for recording in &mut user.recordings {
            recording.title = ADDRESS.into();
        }
    }
}

#[track_caller]
fn assert_gone(rig: &Rig) {
    for (path, bytes) in rig.files("data") {
        let text =
            String::from_utf8_lossy(&bytes).to_lowercase().replace("elsewhere.example.org", "");
        for trace in [ADDRESS, "zelda quist", "zeldas-id"] {
            assert!(!text.contains(trace), "{trace} is in {}", path.display());
        }
    }
}

fn synced_with_her(spec: Spec) -> Rig {
    let rig = Rig::imported(spec);
    appear_everywhere(&rig);
    rig.ok("sync");
    rig
}

#[test]
fn she_is_in_no_byte_and_nothing_else_changes() {
    let rig = synced_with_her(Spec { bluejeans_users: 1, ..solo(Zoom, 2, 3, 1) });
    rig.edit(&format!("UPDATE sync_runs SET error = 'no such user: {ADDRESS}'"));
    let unchanged = || (rig.rows(MINUTES), rig.rows(OTHERS), rig.count("attendance"));
    let (before, everything) = (unchanged(), rig.ok("changes"));

    let preview = rig.json(&format!("{ERASE} --dry-run"));
    assert_eq!(
        [&preview["meetings"], &preview["connections"], &preview["invitations"]],
        [6, 18, 4]
    );
    assert_eq!(rig.ok("changes"), everything);

    assert_has(&rig.ok(ERASE), "Erased 18 connections in 6 meetings, 4 invitations");
    assert_gone(&rig);
    assert_eq!(unchanged(), before);
    assert_eq!(rig.count("invitees"), 4);
    let last: serde_json::Value = serde_json::from_str(everything.lines().last().unwrap()).unwrap();
    let changes = rig.ok(&format!("changes --after {}", text(&last["cursor"])));
    let lines_of = |table: &str| changes.matches(&format!("\"table\":\"{table}\"")).count();
    assert_eq!((lines_of("participants"), lines_of("invitees")), (18, 4));
    assert_eq!(rig.json(ERASE)["connections"], 0);

    // Fetching her meetings again replaces no row.
    let connections = rig.rows("SELECT * FROM participants");
    rig.ok("sync --full");
    assert_eq!(rig.rows("SELECT * FROM participants"), connections);
    assert_gone(&rig);
}

#[test]
fn a_running_daemon_does_not_bring_her_back_even_without_her_address() {
    let rig = synced_with_her(solo(Zoom, 1, 1, 0));
    let daemon = rig.daemon();
    rig.ok(ERASE);
    rig.world().add_past(0, hours_ago(2));
    appear_everywhere(&rig);
    for connection in &mut rig.world().users[0].history[1].participants {
        connection.email.take_if(|email| email.eq_ignore_ascii_case(ADDRESS));
    }
    daemon.sync_now();
    assert_eq!(rig.count("attendance WHERE name IS NULL"), 4);
    assert_gone(&rig);
}

#[test]
fn the_erasure_outlives_a_new_key_a_restore_and_the_tables() {
    let rig = synced_with_her(solo(Zoom, 1, 2, 1));
    rig.ok("backup before");
    rig.ok(ERASE);
    rig.ok("key rotate");
    rig.ok("backup after");
    std::fs::remove_dir_all(rig.path("data")).unwrap();
    std::fs::rename(rig.path("after"), rig.path("data")).unwrap();
    rig.ok("sync --full");
    assert_gone(&rig);

    rig.lose("meetings.db");
    std::fs::copy(rig.path("before/meetings.db"), rig.path("data/meetings.db")).unwrap();
    rig.ok("sync");
    assert_gone(&rig);

    std::fs::remove_file(rig.path("data/private/withheld.json")).unwrap();
    assert_has(&rig.exits(1, "sync"), "restore it from a backup");
}

#[test]
fn an_enrolled_user_loses_their_address_and_can_still_be_purged_by_it() {
    let rig = Rig::synced(spec(Zoom));
    let (address, meetings) = (rig.email(0), rig.count("meeting_history"));
    assert_has(&rig.ok(&format!("people erase {address}")), "users remove --purge zoom:");
    rig.ok("sync --full");
    assert_eq!(rig.count("meeting_history"), meetings);
    assert!(
        !rig.files("data")
            .iter()
            .any(|(_, bytes)| String::from_utf8_lossy(bytes).contains(&address))
    );
    rig.ok(&format!("users remove --purge {address}"));
    assert_eq!(rig.count("users"), 1);
}

#[test]
fn only_one_whole_address_is_taken() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    for wrong in ["@example.com", "ada", "ada@", "'a@example.com b@example.com'", "*@example.com"] {
        assert_has(&rig.exits(2, &format!("people erase {wrong}")), "e-mail address");
    }
}

#[test]
fn an_exclusion_reaches_old_rows_and_new_until_it_is_lifted() {
    let rig = synced_with_her(solo(Zoom, 1, 2, 1));
    let (minutes, config) = (rig.rows(MINUTES), rig.read("config.toml"));
    let daemon = rig.daemon();
    rig.write(
        "config.toml",
        format!("{config}\n[zoom.account]\nexclude = [\"@elsewhere.example\"]\n"),
    );
    daemon.signal(rustix::process::Signal::HUP);
    daemon.wait_for("exclusions_applied", 1);
    drop(daemon);
    assert_eq!(rig.rows(MINUTES), minutes);
    assert_gone(&rig);

    rig.world().add_past(0, hours_ago(2));
    appear_everywhere(&rig);
    rig.ok("sync");
    assert_gone(&rig);

    rig.write("config.toml", config);
    rig.ok("sync --full");
    assert_eq!(rig.count(&format!("attendance WHERE email = '{ADDRESS}'")), 3);
}

#[test]
fn an_accounts_member_stays_erased_though_discovery_lists_them() {
    let rig = Rig::synced_company();
    let host = rig.busy_host();
    let (address, meetings) = (rig.email(host), rig.count("meeting_history"));
    rig.ok(&format!("people erase {address}"));
    rig.world().add_past(host, hours_ago(3));
    rig.ok("sync --full");
    assert_eq!(rig.count("meeting_history"), meetings + 1);
    assert!(
        !rig.files("data")
            .iter()
            .any(|(_, bytes)| String::from_utf8_lossy(bytes).contains(&address))
    );
}
