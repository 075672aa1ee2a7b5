//! Downloading recordings.

use sha2::{Digest, Sha256};

use crate::harness::*;

fn archiving(spec: Spec) -> Rig {
    let rig = Rig::synced(spec);
    rig.set("archive.dir", "archive");
    rig
}

/// The archive holds each file once, under the recorded name and hash, and nothing else.
#[track_caller]
fn assert_archived(rig: &Rig) {
    let hash = |bytes: &[u8]| hex::encode(Sha256::digest(bytes));
    let recordings: Vec<_> =
        rig.world().users.iter().flat_map(|user| user.recordings.clone()).collect();
    let mut expected: Vec<_> = recordings
        .iter()
        .flat_map(|recording| &recording.files)
        .map(|file| hash(&file.bytes()))
        .collect();
    expected.sort();
    assert_eq!(rig.rows("SELECT sha256 FROM recording_files ORDER BY 1"), expected);
    let named = |(path, bytes): (std::path::PathBuf, Vec<u8>)| {
        format!("{}|{}", path.strip_prefix(rig.path("archive")).unwrap().display(), hash(&bytes))
    };
    let on_disk: Vec<_> = rig.files("archive").into_iter().map(named).collect();
    assert_eq!(rig.rows("SELECT local_path, sha256 FROM recording_files ORDER BY 1"), on_disk);
    assert_eq!((rig.world().stats.tokens_sent_to_storage, rig.count("sync_failures")), (0, 0));
}

#[test]
fn the_daemon_archives_every_file_once_under_a_safe_name() {
    let rig = Rig::imported(Spec::default());
    rig.set("archive.dir", "archive");
    for (recording, title) in rig.world().users[0].recordings.iter_mut().zip([
        "../../etc/x\0\n".into(),
        "é".repeat(400),
        "..".into(),
    ]) {
        recording.title = title;
    }
    let daemon = rig.settled_daemon();
    wait_until("all is archived", || rig.count("recording_files WHERE sha256 IS NULL") == 0);
    drop(daemon);
    rig.sync_full();
    assert_archived(&rig);
    assert_eq!(
        rig.count("recording_files WHERE local_path GLOB '*/*/*' OR local_path GLOB '*..*'"),
        0
    );
    assert!(rig.requests(|| rig.ok("recordings archive")).is_empty());
    std::fs::remove_file(&rig.files("archive")[0].0).unwrap();
    assert_eq!(rig.json("recordings archive")["files"], 1);
    assert_archived(&rig);
}

#[test]
fn a_cut_download_resumes_with_a_range_and_a_renewed_link() {
    for kind in BOTH {
        let rig = archiving(solo(kind, 0, 1, 1));
        let mut downloads = 0;
        rig.sandbox.intercept(move |request, world| {
            downloads += usize::from(is_storage(request));
            if downloads == 3 && is_storage(request) {
                world.expire_links();
                world.expire_access_tokens(0);
            }
            (is_storage(request) && downloads <= 2).then_some(Fault::CutBody(5000))
        });
        rig.ok("recordings archive");
        assert_archived(&rig);
        assert!(
            rig.count_requests(
                |request| request.range.as_deref() == Some("bytes=5000-") && request.status == 206
            ) > 0
        );
    }
}

#[test]
fn a_download_that_zoom_refuses_in_either_form_is_made_with_a_new_token() {
    for (is_html, refusal) in [(true, 200), (false, 401)] {
        let rig = archiving(solo(Zoom, 0, 1, 1));
        rig.world().options.refused_download_is_html = is_html;
        rig.world().expire_access_tokens(0);
        let requests = rig.requests(|| rig.ok("recordings archive"));
        assert_eq!((requests[0].is_api(), requests[0].status), (false, refusal));
        assert_archived(&rig);
    }
}

#[test]
fn an_error_page_or_a_wrong_size_is_never_saved() {
    let page = |body: &str| Fault::Reply { status: 200, headers: Vec::new(), body: body.into() };
    let rig = archiving(Spec { bluejeans_users: 1, ..solo(Zoom, 0, 1, 1) });
    rig.edit("UPDATE recording_files SET size_bytes = NULL");
    for fault in [
        Fault::html(200),
        page("<!DOCTYPE html><p>Sign in"),
        page("<Error>AccessDenied</Error>"),
        page("{\"errorCode\":124}"),
        page("too short"),
    ] {
        rig.fail_always(fault, is_storage);
        rig.exits(3, "recordings archive");
        assert_eq!(
            (rig.count("recording_files WHERE local_path NOT NULL"), rig.files("archive").len()),
            (0, 0)
        );
        assert_eq!(rig.problems(), ["download_failed"]);
        rig.sync_full();
    }
    rig.mend();
    rig.ok("recordings archive");
    assert_archived(&rig);
}

#[test]
fn a_link_or_redirect_away_from_the_provider_is_not_followed() {
    let (rig, other) =
        (archiving(solo(BlueJeans, 0, 1, 1)), Sandbox::start(solo(Zoom, 0, 0, 0)).unwrap());
    rig.fail_always(
        Fault::status(302).header("location", other.url().replace("http:", "https:")),
        is_storage,
    );
    assert_has(&rig.exits(3, "recordings archive"), "private address");
    rig.edit(&format!("UPDATE recording_files SET download_url = '{}/file'", other.url()));
    assert_has(&rig.exits(3, "recordings archive"), "not https");
    assert_eq!(other.world().stats.requests, 0);
}

#[test]
fn downloads_stop_at_the_free_space_floor() {
    let rig = archiving(solo(BlueJeans, 0, 2, 2));
    rig.set("archive.min_free", "1000PB");
    assert_has(&rig.exits(3, "recordings archive"), "archive.min_free");
    assert_eq!(rig.count_requests(is_storage), 0);
    rig.set("archive.dir", "");
    assert_has(&rig.exits(2, "recordings archive"), "archive.dir");
}

#[test]
fn hanging_downloads_do_not_hold_up_the_sync() {
    let rig = archiving(solo(BlueJeans, 0, 4, 4));
    rig.set("sync.concurrency", 1);
    rig.set("sync.request_timeout", "1h");
    rig.fail_always(Fault::DelayReply(millis(3_600_000)), is_storage);
    let daemon = rig.daemon();
    wait_until("downloads hang", || rig.count_requests(is_storage) == 2);
    rig.world().add_past(0, hours_ago(1));
    daemon.sync_now();
    rig.assert_mirrored();
}

#[test]
fn the_archive_keeps_its_owners_when_the_tables_are_rebuilt_with_other_ids() {
    let rig = archiving(spec(BlueJeans));
    rig.ok("recordings archive");
    let (before, id) = (rig.files("archive"), rig.world().users[0].id.clone());
    let others = format!(
        "SELECT local_path FROM recording_files f JOIN recordings r ON r.id = f.recording_id
         JOIN users u ON u.id = r.user_id WHERE u.source_id != '{id}' ORDER BY 1"
    );
    let (kept, order) = (rig.rows(&others), rig.rows("SELECT source_id FROM users ORDER BY id"));
    rig.lose("meetings.db");
    // Any command that opens the store makes a new file. In it, the two users swap ids.
    rig.exits(2, "users pause nobody");
    rig.edit(&format!(
        "INSERT INTO users (provider, source_id, first_seen_at, updated_at)
         VALUES ('bluejeans', '{}', '2026-01-01T00:00:00Z', '2026-01-01T00:00:00Z')",
        order[1]
    ));
    rig.import();
    rig.sync();
    assert!(rig.requests(|| rig.ok("recordings archive")).is_empty());
    assert_archived(&rig);
    assert!(rig.files("archive") == before);

    rig.ok(&format!("users remove --purge bluejeans:{id}"));
    let left: Vec<_> = rig.files("archive").into_iter().map(|(path, _)| path).collect();
    assert_eq!(left, kept.iter().map(|path| rig.path("archive").join(path)).collect::<Vec<_>>());
}

#[test]
fn a_reload_that_sets_the_directory_starts_the_downloads() {
    let rig = Rig::imported(solo(BlueJeans, 0, 1, 1));
    let daemon = rig.settled_daemon();
    rig.set("archive.dir", "archive");
    daemon.signal(rustix::process::Signal::HUP);
    daemon.wait_for("archive_finished", 1);
    assert_archived(&rig);
}
