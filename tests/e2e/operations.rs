//! `status`, `check`, `backup`, and the habits of all commands.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;

use crate::harness::*;

#[test]
fn status_stays_short_with_many_users_in_trouble() {
    let rig = Rig::imported(Spec { bluejeans_users: 40, ..solo(BlueJeans, 0, 0, 0) });
    rig.fail_always(Fault::status(400), lists_schedule);
    rig.exits(3, "sync");
    let short = rig.ok("status");
    assert!(short.lines().count() < 20, "{short}");
    assert_has(&short, "stream_failed (40)");
    assert_has(&rig.ok("status --all"), &rig.email(39));
    let one = rig.json(&format!("status --user {}", rig.email(39)));
    assert_eq!(
        (one["problems"].as_array().unwrap().len(), &one["users"][0]["state"]),
        (1, &json!("active"))
    );
    assert!(one["users"][0]["last_success_at"]["scheduled_meetings"].is_null());
    assert!(text(&one["next_runs"]["full"]) > stamp(days_ago(0)));
    rig.set("bluejeans.client_id", "");
    assert_eq!(rig.problems()[0], "not_configured");
}

#[test]
fn status_with_no_config_and_no_database_says_where_it_looked_and_how_to_begin() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    std::fs::remove_file(rig.path("config.toml")).unwrap();
    let said = rig.ok("status");
    for part in ["/etc/meetsync/config.toml", "data/meetings.db", "meetsync init"] {
        assert_has(&said, part);
    }
    assert!(!said.contains("No problems") && !rig.path("data").exists(), "{said}");
    assert_eq!(rig.problems(), ["not_set_up"]);
}

#[test]
fn check_names_each_fix() {
    let rig = Rig::synced(spec(BlueJeans));
    assert_eq!(rig.json("check")["ok"], true);
    rig.set("bluejeans.requests_per_second", 5);
    assert!(!rig.ok("check").contains("less often"));
    rig.schedule_every_second();
    assert_has(&rig.ok("check"), "run the schedules less often");

    rig.fail_always(Fault::html(401), |request| request.kind == Zoom);
    std::fs::set_permissions(rig.path("data/private"), PermissionsExt::from_mode(0o755)).unwrap();
    let mut bytes = std::fs::read(rig.path("data/meetings.db")).unwrap();
    bytes[40_960..81_920].fill(0xff);
    rig.write("data/meetings.db", bytes);
    let said = rig.exits(1, "check");
    for fix in ["chmod 700", "restore a backup", "the URLs under [zoom]"] {
        assert_has(&said, fix);
    }
}

#[test]
fn a_backup_taken_during_a_sync_restores_and_goes_on() {
    let rig = Rig::imported(Spec { history: 100, ..Spec::default() });
    rig.world().options.latency = millis(30);
    let daemon = rig.daemon();
    wait_until("rows are arriving", || rig.count("meeting_history") > 0);
    rig.ok("backup copy");
    assert_has(&rig.exits(2, "backup data"), "another directory");
    assert_has(&rig.exits(1, "backup config.toml"), "another directory");
    drop(daemon);
    std::fs::remove_dir_all(rig.path("data")).unwrap();
    std::fs::rename(rig.path("copy"), rig.path("data")).unwrap();
    assert!(rig.count("meeting_history") > 0);
    rig.world().options.latency = millis(0);
    rig.age_tokens();
    rig.sync();
    assert_eq!(rig.value("PRAGMA journal_mode"), "wal");
}

#[test]
fn a_lost_reporting_file_is_rebuilt_from_the_grants() {
    let rig = Rig::synced(Spec::default());
    rig.lose("meetings.db");
    assert_eq!(rig.problems(), ["users_missing"]);
    rig.sync();
    assert_has(&rig.ok("status"), "No problems.");
}

#[test]
fn status_shows_a_lost_key_and_a_lost_or_damaged_token_file() {
    let rig = Rig::synced(spec(BlueJeans));
    assert_eq!(rig.json(&format!("status --user {}", rig.email(0)))["problems"], json!([]));
    std::fs::remove_file(rig.path("data/private/token.key")).unwrap();
    assert_eq!(rig.problems(), ["key_unusable"]);
    rig.lose("private/tokens.db");
    assert_has(&rig.ok("status"), "needs_consent (2)");
    rig.write("data/private/tokens.db", "damaged ".repeat(100));
    assert_eq!(rig.problems(), ["tokens_unusable"]);
}

#[test]
fn output_into_a_closed_pipe_ends_quietly() {
    let rig = Rig::synced(solo(BlueJeans, 0, 200, 0));
    for line in [
        "export participants",
        "export participants --format jsonl",
        "status",
        "users list --json",
        "completions bash",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(expect(0, rig.command(line).stdout(writer).output().unwrap()), "");
    }
}

#[test]
fn the_sandbox_command_prints_a_config_that_works() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    let mut sandbox =
        rig.spawn("sandbox --bluejeans-users 1 --zoom-users 1 --history 5 --tokens tokens.csv");
    BufReader::new(sandbox.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let config: Vec<_> = BufReader::new(sandbox.stdout.as_mut().unwrap())
        .lines()
        .take(13)
        .map(Result::unwrap)
        .collect();
    rig.write("config.toml", config.join("\n"));
    let codes = ["users import tokens.csv", "sync"]
        .map(|line| rig.command(line).output().unwrap().status.code());
    sandbox.kill().unwrap();
    sandbox.wait().unwrap();
    assert_eq!((codes, rig.count("meeting_history")), ([Some(0); 2], 10));
}

#[test]
fn the_command_reference_covers_every_command_and_flag() {
    let (rig, reference) =
        (Rig::new(solo(BlueJeans, 0, 0, 0)), include_str!("../../docs/commands.md"));
    let mut commands = vec![String::new()];
    while let Some(command) = commands.pop() {
        let help = rig.ok(&format!("{command} -h"));
        assert_has(reference, command.trim());
        help.split_whitespace()
            .filter(|word| word.starts_with("--") && *word != "--help")
            .for_each(|flag| assert_has(reference, flag.trim_end_matches([';', ',', ']'])));
        let listed = help
            .split("Commands:\n")
            .skip(1)
            .flat_map(|rest| rest.lines().take_while(|line| !line.is_empty()));
        let names = listed
            .filter(|line| !line.starts_with("   "))
            .filter_map(|line| line.split_whitespace().next());
        commands
            .extend(names.filter(|name| *name != "help").map(|name| format!("{command} {name}")));
    }
}
