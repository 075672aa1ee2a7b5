//! Recordings, and their links.

use meetsync::sandbox::LinkExpiry;

use crate::harness::*;

fn is_link_call(request: &Request) -> bool {
    request.path.contains("/cms/")
}

#[test]
fn each_link_serves_its_chapter_and_has_the_expiry_that_it_states() {
    for (expiry, hours) in
        [(LinkExpiry::Expires, "24"), (LinkExpiry::Amz, "24"), (LinkExpiry::Hidden, "~")]
    {
        let rig = Rig::imported(solo(BlueJeans, 0, 3, 3));
        rig.world().options.link_expiry = expiry;
        rig.sync();
        let files: Vec<_> = rig.world().users[0]
            .recordings
            .iter()
            .flat_map(|recording| recording.files.clone())
            .collect();
        for file in files {
            let url = rig.value(&format!(
                "SELECT download_url FROM recording_files WHERE source_id = '{}'",
                file.id
            ));
            assert!(Browser::new().request(&url).bytes().unwrap() == file.bytes());
        }
        assert_eq!(
            rig.value(
                "SELECT DISTINCT round(24 * (julianday(link_expires_at) - julianday()))
                 FROM recording_files"
            ),
            hours
        );
        assert!(!rig.requests(|| rig.sync()).iter().any(is_link_call));
    }
}

#[test]
fn a_pass_renews_only_the_links_that_are_about_to_expire() {
    let rig = Rig::synced(solo(BlueJeans, 0, 3, 3));
    let margin = "SELECT DISTINCT strftime('%s', link_expires_at) - strftime('%s', link_renew_at)
                  FROM recording_files";
    assert_eq!(rig.value(margin), "900");
    assert!(!rig.requests(|| rig.sync_full()).iter().any(is_link_call));
    rig.edit(
        "UPDATE recording_files SET link_renew_at = '2000-01-01T00:00:00Z', download_url = 'stale'
         WHERE id = 1",
    );
    assert_eq!(
        rig.requests(|| rig.sync()).iter().filter(|request| is_link_call(request)).count(),
        1
    );
    assert_eq!(rig.count("recording_files WHERE download_url = 'stale'"), 0);
}

#[test]
fn the_daemon_renews_links_that_would_expire_between_passes() {
    let rig = Rig::imported(solo(BlueJeans, 0, 1, 1));
    rig.world().options.link_lifetime = millis(3000);
    let daemon = rig.settled_daemon();
    let first = rig.value("SELECT max(link_expires_at) FROM recording_files");
    wait_until("the links are renewed", || {
        rig.value("SELECT min(link_expires_at) FROM recording_files") > first
    });
    assert_eq!(daemon.events("pass_finished").len(), 1);
}

#[test]
fn neither_a_passing_fault_nor_a_failing_sibling_nor_a_backfill_stops_renewal() {
    let rig = Rig::imported(solo(BlueJeans, 0, 1, 1));
    rig.world().add_file(0, 0);
    rig.sync();
    let (broken, mut calls) = (rig.value("SELECT source_id FROM recording_files WHERE id = 1"), 0);
    rig.sandbox.intercept(move |request, _| {
        calls += usize::from(is_link_call(request));
        let hangs =
            request.path.ends_with("/recordings").then_some(Fault::DelayReply(millis(3_600_000)));
        hangs.or((is_link_call(request) && (calls <= 3 || request.path.ends_with(&broken)))
            .then(|| Fault::status(400)))
    });
    rig.set("sync.request_timeout", "1h");
    rig.edit(&format!(
        "UPDATE sync_state SET attempted_at = NULL;
         UPDATE recording_files SET download_url = 'stale', link_renew_at = '{}'",
        stamp(hours_ago(0))
    ));
    let _daemon = rig.daemon();
    wait_until("the others are renewed", || {
        rig.rows("SELECT id FROM recording_files WHERE download_url = 'stale'") == ["1"]
    });
}

#[test]
fn a_link_that_cannot_be_renewed_waits_a_quarter_as_long_again_up_to_six_hours() {
    let rig = Rig::synced(solo(BlueJeans, 0, 1, 1));
    rig.fail_always(Fault::status(400), is_link_call);
    for (overdue_hours, wait_hours) in [(8, "2"), (100, "6")] {
        let due = stamp(hours_ago(overdue_hours));
        rig.edit(&format!("UPDATE recording_files SET link_renew_at = '{due}'"));
        rig.exits(3, "sync");
        let wait = "SELECT DISTINCT round((julianday(link_retry_at) - julianday('now')) * 24)
                    FROM recording_files";
        assert_eq!(rig.value(wait), wait_hours);
    }
}

#[test]
fn a_recording_with_chapters_missing_is_unfinished_and_loses_none() {
    let rig = Rig::synced(solo(BlueJeans, 0, 1, 1));
    let extra = json!({"recordingChapters": null, "recordingName": "Changed"});
    rig.world().users[0].recordings[0].extra = extra.as_object().unwrap().clone();
    rig.ok("sync");
    assert_eq!(
        (
            rig.value("SELECT status FROM recordings"),
            rig.count("recording_files WHERE deleted_at NOT NULL")
        ),
        ("processing".into(), 0)
    );
}

#[test]
fn a_recording_that_is_processing_is_followed_however_old() {
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 0, 6, 6));
        rig.world().options.page_cap = 2;
        let past = rig.world().add_past(0, days_ago(200));
        let old = rig.world().add_recording(0, past);
        let set_ready = |ready| {
            rig.world().users[0].recordings[old]
                .files
                .iter_mut()
                .for_each(|file| file.ready = ready)
        };
        set_ready(false);
        rig.sync();
        rig.sync();
        assert_eq!(rig.count("recordings WHERE status = 'processing'"), 1);
        set_ready(true);
        rig.sync();
        assert_eq!(rig.count("recording_files WHERE status != 'ready'"), 0);
    }
}

#[test]
fn a_full_sync_finds_a_deleted_recording_and_its_return() {
    for kind in BOTH {
        let rig = Rig::synced(solo(kind, 0, 4, 3));
        let ids = rig.rows("SELECT id FROM recording_files");
        let gone = rig.world().users[0].recordings.remove(0);
        rig.sync_full();
        assert_eq!(
            rig.value(
                "SELECT source_id, link_valid FROM recording_links
            JOIN recordings r ON r.id = recording_id WHERE r.deleted_at NOT NULL"
            ),
            format!("{}|0", gone.id)
        );
        rig.world().users[0].recordings.push(gone);
        rig.sync_full();
        assert_eq!(rig.rows("SELECT id FROM recording_files"), ids);
    }
}

#[test]
fn a_deletion_that_another_run_notes_first_is_no_failure() {
    for kind in BOTH {
        let rig = Rig::synced(solo(kind, 0, 4, 3));
        let gone = rig.world().users[0].recordings.remove(0).id;
        let (other_run, id) = (rig.writer("meetings.db"), gone.clone());
        rig.sandbox.intercept(move |request, _| {
            // Zoom's path holds the id encoded.
            if request.path.ends_with(&id) || request.path.contains("/meetings/") {
                let sql = "UPDATE recordings SET deleted_at = recorded_at WHERE source_id = ?";
                other_run.execute(sql, [&id]).unwrap();
            }
            None
        });
        rig.sync_full();
        let noted = rig.rows("SELECT source_id FROM recordings WHERE deleted_at = recorded_at");
        assert_eq!(noted, [gone]);
        assert_eq!(rig.count("sync_failures"), 0);
    }
}

#[test]
fn a_refusal_of_links_is_reported_and_is_not_a_dead_grant() {
    for in_permissions in [true, false] {
        let rig = Rig::new(solo(BlueJeans, 0, 5, 5));
        rig.world().options.cms_granted = in_permissions;
        rig.import();
        rig.world().options.cms_granted = false;
        rig.exits(3, "sync");
        assert_eq!((rig.count("recordings"), rig.states()), (5, vec!["active".into()]));
        assert!(rig.world().stats.refreshes <= 2);
        assert_eq!(rig.problems(), ["item_failed"]);
        rig.world().options.cms_granted = true;
        rig.age_tokens();
        rig.sync();
    }
}

#[test]
fn recordings_link_always_asks_the_provider() {
    for kind in BOTH {
        let rig = Rig::synced(solo(kind, 0, 1, 1));
        let recording = rig.world().users[0].recordings[0].clone();
        rig.world().expire_links();
        let links = rig.json(&format!("recordings link {}", recording.id));
        assert_eq!(links.as_array().unwrap().len(), recording.files.len());
        assert_eq!(links[0]["link_needs_token"], kind == Zoom);
        assert_eq!(
            rig.value("SELECT download_url FROM recording_files WHERE id = 1"),
            text(&links[0]["download_url"])
        );
        let one = rig.ok(&format!("recordings link {}", recording.files[0].id));
        assert!(
            kind == Zoom
                || Browser::new().request(one.trim()).bytes().unwrap()
                    == recording.files[0].bytes()
        );
        assert_has(&rig.exits(2, "recordings link 404"), "--user");
    }
}
