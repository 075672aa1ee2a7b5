//! The data directory: readers, permissions, a full disk and other versions.

use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use meetsync::sandbox::CompanySpec;
use rustix::process::Signal;

use crate::harness::*;

const SERVICE: u32 = 61_001;
const READER: u32 = 61_002;
const READERS: u32 = 61_003;

#[test]
fn the_files_have_their_modes() {
    let rig = Rig::synced(solo(BlueJeans, 0, 0, 0));
    let modes = [
        ("", 0o750),
        ("meetings.db", 0o640),
        ("meetings.db-wal", 0o640),
        ("private", 0o700),
        ("private/tokens.db", 0o600),
        ("private/token.key", 0o600),
    ];
    for (name, mode) in modes {
        assert_eq!(rig.path("data").join(name).metadata().unwrap().mode() & 0o777, mode, "{name}");
    }
}

#[test]
fn a_reader_with_no_write_access_can_always_query_and_sudo_locks_nobody_out() {
    if !rustix::process::geteuid().is_root() {
        return eprintln!("skipped: changing user needs root");
    }
    let rig = Rig::new(solo(BlueJeans, 1, 3, 1));
    std::fs::set_permissions(rig.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    // The build directory may be closed to other users. `cp` keeps our own process from
    // holding the copy open for writing, which would make it busy for other tests' children.
    assert!(
        Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_meetsync"))
            .arg(rig.path("meetsync"))
            .status()
            .unwrap()
            .success()
    );
    std::fs::create_dir(rig.path("data")).unwrap();
    std::fs::set_permissions(rig.path("data"), PermissionsExt::from_mode(0o750)).unwrap();
    chown(rig.path("data"), Some(SERVICE), Some(READERS)).unwrap();
    let as_user = |uid, program: &Path, line: &str| {
        let mut command = Command::new(program);
        command
            .args(line.split(' '))
            .current_dir(rig.path(""))
            .uid(uid)
            .gid(READERS)
            .stderr(Stdio::piped());
        command
    };
    let meetsync = |uid, line| as_user(uid, &rig.path("meetsync"), line);
    let can_read = || {
        assert_has(&expect(0, meetsync(READER, "changes").output().unwrap()), "meeting_history");
        assert_eq!(
            expect(0, meetsync(READER, "export meeting_history").output().unwrap()).lines().count(),
            4
        )
    };

    rig.set("archive.dir", "data/archive");
    rig.import();
    for line in ["sync", "key rotate", "recordings archive", "check"] {
        rig.ok(line);
    }
    assert!(rig.files("data").iter().all(|(path, _)| path.metadata().unwrap().uid() == SERVICE));
    can_read();
    for clean in [true, false] {
        rig.age_tokens();
        let daemon = Daemon::start(&mut meetsync(SERVICE, "run"));
        daemon.sync_now();
        assert_eq!(daemon.events("pass_finished")[0]["failed_users"], 0);
        can_read();
        let status = expect(0, meetsync(READER, "status").output().unwrap());
        assert_has(&status, "Daemon: running");
        assert_has(&status, "grants were not checked");
        if clean {
            drop(daemon.stop(Signal::TERM))
        } else {
            drop(daemon)
        }
        can_read();
    }
    expect(1, as_user(READER, Path::new("cat"), "data/private/tokens.db").output().unwrap());

    let stranger = meetsync(READER, "status").gid(READER).output().unwrap();
    assert_has(&expect(1, stranger), "join the group");
    // The owner's read-write connection takes the side files with it.
    rig.edit("SELECT * FROM users");
    assert_has(&expect(1, meetsync(READER, "status").output().unwrap()), "-wal and -shm");
}

#[test]
fn a_long_read_blocks_nothing_and_the_log_shrinks_after_it() {
    let rig = Rig::imported(solo(BlueJeans, 0, 2, 0));
    let (daemon, reader) = (rig.settled_daemon(), rig.reader());
    reader.execute_batch("BEGIN").unwrap();
    assert_eq!(rows(&reader, "SELECT count(*) FROM meeting_history"), ["2"]);
    rig.world().add_past(0, hours_ago(2));
    daemon.sync_now();
    rig.sync();
    let log_size = || rig.path("data/meetings.db-wal").metadata().unwrap().len();
    assert!(log_size() > 0);
    assert_eq!(rows(&reader, "SELECT count(*) FROM meeting_history"), ["2"]);
    drop(reader);
    wait_until("the log is empty", || log_size() == 0);
}

#[test]
fn a_reader_never_sees_half_a_meeting() {
    let rig = Rig::imported(solo(BlueJeans, 0, 300, 20));
    rig.world().options.page_cap = 10;
    let mut sync = rig.spawn("sync");
    while sync.try_wait().unwrap().is_none() {
        assert_eq!(
            rig.count(
                "meeting_history h WHERE participant_count
                 != (SELECT count(*) FROM participants WHERE meeting_id = h.id)"
            ),
            0
        );
        assert_eq!(rig.count("recording_links WHERE download_url IS NULL"), 0);
    }
    rig.assert_mirrored();
}

#[test]
fn a_full_disk_is_a_clear_error_and_sync_resumes_with_room() {
    let rig = Rig::imported(solo(BlueJeans, 1, 2, 0));
    let daemon = rig.settled_daemon();
    daemon.limit_file_size(Some(1));
    rig.world().add_past(0, hours_ago(2));
    daemon.sync_now();
    assert_has(&text(&daemon.events("stream_failed")[0]["error"]), "disk may be full");
    daemon.limit_file_size(None);
    daemon.sync_now();
    rig.assert_mirrored();
}

#[test]
fn a_second_daemon_is_refused() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    let daemon = rig.settled_daemon();
    assert_has(&rig.exits(1, "run"), "already running");
    assert_eq!(rig.json("status")["daemon"]["running"], true);
    drop(daemon);
    assert_eq!(rig.json("status")["daemon"]["running"], false);
    rig.daemon().stop(Signal::TERM);
}

#[test]
fn a_file_from_a_newer_version_is_refused_untouched() {
    for file in ["meetings.db", "private/tokens.db"] {
        let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
        rig.writer(file).execute_batch("PRAGMA user_version = 99").unwrap();
        let before = std::fs::read(rig.path("data").join(file)).unwrap();
        for line in ["run", "sync", "backup copy"] {
            assert_has(&rig.exits(1, line), "newer meetsync");
        }
        assert!(std::fs::read(rig.path("data").join(file)).unwrap() == before);
    }
}

#[test]
fn each_released_format_opens_whole() {
    let formats = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats");
    for format in
        formats.read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir())
    {
        let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
        std::fs::create_dir_all(rig.path("data/private")).unwrap();
        for file in ["meetings.db", "private/tokens.db", "private/token.key"] {
            std::fs::copy(format.join(file), rig.path("data").join(file)).unwrap();
        }
        // Without its account app in the config, a sample's company would be let go.
        if rig.count("sqlite_master WHERE name = 'sync_accounts'") > 0 {
            rig.world().add_company(CompanySpec { users: 1, days: 1 });
            rig.write("config.toml", rig.read("config.toml") + &rig.sandbox.account_config());
            rig.set_account("id", rig.value("SELECT account_id FROM sync_accounts LIMIT 1"));
        }
        // Every process that writes adds to `change_epochs`.
        let tables = rig.rows(
            "SELECT name FROM sqlite_master
             WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name != 'change_epochs'",
        );
        let select = |table: &String| {
            format!(
                "SELECT {} FROM {table}",
                rig.value(&format!("SELECT group_concat(name) FROM pragma_table_info('{table}')"))
            )
        };
        let queries: Vec<_> = tables.iter().map(select).collect();
        let contents = || queries.iter().map(|sql| rig.rows(sql)).collect::<Vec<_>>();
        let before = contents();
        let grants = rows(&rig.writer("private/tokens.db"), "SELECT id FROM grants").len();
        assert!(grants >= 2);
        // The first opens and migrates both files, and the second decrypts every grant.
        rig.ok(&format!("users resume {}", rig.value("SELECT email FROM users LIMIT 1")));
        assert_eq!(rig.json("key rotate")["grants"], grants);
        assert_eq!(contents(), before);
        assert!(rig.count("attendance") > 0);

        // A schema change needs a migration: an upgraded file must equal a new one.
        let (new, schema) = (
            Rig::imported(solo(BlueJeans, 0, 0, 0)),
            "SELECT sql FROM sqlite_master ORDER BY name",
        );
        for file in ["meetings.db", "private/tokens.db"] {
            assert_eq!(rows(&rig.writer(file), schema), rows(&new.writer(file), schema));
        }
    }
}
