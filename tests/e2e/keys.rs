//! Encryption of the tokens.

use crate::harness::*;

const KEY: &str = "data/private/token.key";

#[test]
fn a_missing_or_wrong_key_is_refused_and_nothing_changes() {
    let rig = Rig::imported(spec(BlueJeans));
    let key = rig.read(KEY);
    let lasting = || {
        rig.files("data")
            .into_iter()
            .filter(|(path, _)| !path.to_string_lossy().ends_with("-shm"))
            .collect::<Vec<_>>()
    };
    for wrong in [Some("0123456789abcdef0123456789abcdef"), Some(""), None] {
        match wrong {
            Some(wrong) => rig.write(KEY, wrong),
            None => std::fs::remove_file(rig.path(KEY)).unwrap(),
        }
        let before = lasting();
        for line in ["sync", "run", "key rotate", "check", "backup data/copy"] {
            assert_has(&rig.exits(2, line), "tokens.key_file");
        }
        assert!(lasting() == before);
    }
    rig.write(KEY, format!("\u{feff}{}\r\n", key.trim()));
    rig.sync();
}

#[test]
fn one_users_ciphertext_does_not_open_as_anothers() {
    let rig = Rig::imported(Spec { bluejeans_users: 3, ..solo(BlueJeans, 1, 1, 0) });
    let sql = "UPDATE grants SET sealed = (SELECT sealed FROM grants WHERE id = 1) WHERE id = 2";
    rig.writer("private/tokens.db").execute_batch(sql).unwrap();
    assert_has(&rig.exits(3, "sync"), "another user's");
    assert_eq!(rig.count("meeting_history"), 2);
}

#[test]
fn the_key_rotates_under_a_running_daemon() {
    let rig = Rig::imported(spec(Zoom));
    let (daemon, old) = (rig.settled_daemon(), rig.read(KEY));
    assert_eq!(rig.json("key rotate")["grants"], 2);
    rig.age_tokens();
    wait_until("the daemon uses the new key", || rig.world().stats.refreshes == 4);
    daemon.stop(rustix::process::Signal::TERM);
    rig.age_tokens();
    rig.sync();
    rig.write(KEY, old);
    rig.exits(2, "sync");
}

#[test]
fn a_rotation_that_is_killed_loses_nothing() {
    let rig = Rig::imported(Spec { bluejeans_users: 60, ..solo(BlueJeans, 0, 0, 0) });
    let mut caught_midway = 0;
    for round in 0..12 {
        let (before, mut child) = (rig.read(KEY), rig.spawn("key rotate"));
        while rig.read(KEY) == before && child.try_wait().unwrap().is_none() {}
        std::thread::sleep(millis(round * round));
        let _ = child.kill();
        child.wait().unwrap();
        caught_midway += usize::from(rig.read(KEY).lines().count() == 2);
        rig.ok(&format!("sync --user {}", rig.email(59)));
    }
    assert!(caught_midway > 0);
    rig.sync();
}

#[test]
fn secrets_and_the_key_come_from_systemd_credentials_when_it_passes_them() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    std::fs::create_dir(rig.path("passed")).unwrap();
    std::fs::rename(rig.path(KEY), rig.path("passed/meetsync_token.key")).unwrap();
    rig.write("passed/meetsync_bluejeans.secret", rig.world().bluejeans_client_secret.clone());
    rig.set("bluejeans.client_secret", "");
    rig.set("bluejeans.client_secret_file", "unreadable/bluejeans.secret");
    rig.age_tokens();
    let _daemon =
        Daemon::start(rig.command("run").env("CREDENTIALS_DIRECTORY", rig.path("passed")));
    rig.wait_until_mirrored();
    assert_has(&rig.exits(1, "key rotate"), "stop it");
}
