//! Recordings, their files and their links.

use chrono::TimeDelta;
use meetsync::sandbox::FileKind;

use crate::harness::*;

/// One user with one recording of a meeting so many hours ago: video, audio and transcript.
fn recorded(hours: i64) -> Rig {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    {
        let mut world = rig.world();
        world.add_past(0, hours_ago(hours));
        world.add_recording(0, 0);
        world.users[0].recordings[0].files.truncate(2);
        world.add_file(0, 0);
    }
    rig
}

fn reads_a_recording(request: &Request) -> bool {
    request.path.starts_with("/v1/recordings/")
}

fn make_links_due(rig: &Rig) {
    rig.edit("UPDATE recording_files SET link_renew_at = '2000-01-01T00:00:00Z' WHERE link_renew_at IS NOT NULL");
}

#[test]
fn one_request_renews_the_links_of_all_three_files() {
    let rig = recorded(24 * 40);
    let reads = |requests: Vec<Request>| requests.into_iter().filter(reads_a_recording).count();
    assert_eq!(reads(rig.requests(|| rig.sync())), 1);
    let sql = "SELECT kind, extension, link_needs_token, browser_url LIKE '%/ldr.php?RCID=%',
               round((julianday(link_expires_at) - julianday('now')) * 24) FROM recording_files ORDER BY kind";
    assert_eq!(rig.rows(sql), ["audio|mp3|0|1|3", "transcript|vtt|0|1|3", "video|mp4|0|1|3"]);
    assert_eq!(reads(rig.requests(|| rig.sync())), 0);

    rig.world().expire_links();
    make_links_due(&rig);
    assert_eq!(reads(rig.requests(|| rig.sync())), 1);
    for url in rig.rows("SELECT download_url FROM recording_files") {
        assert_eq!(Browser::new().request(&url).status(), 200);
    }
}

#[test]
fn the_daemon_renews_links_before_they_expire() {
    let rig = recorded(24 * 40);
    rig.world().options.webex.link_lifetime = millis(3000);
    let _daemon = rig.settled_daemon();
    let links = || rig.rows("SELECT download_url FROM recording_files ORDER BY id");
    let first = links();
    wait_until("every link is new", || links().iter().all(|link| !first.contains(link)));
}

#[test]
fn link_queries_and_secrets_stand_in_no_raw_column() {
    let rig = Rig::imported(solo(Webex, 2, 3, 2));
    {
        let meeting = &mut rig.world().users[0].meetings[0];
        let pasted =
            format!("Join: https://example.com/j.php?MTID=abcdef Host key: {}2", meeting.passcode);
        meeting.extra.insert("agenda".into(), pasted.into());
    }
    rig.sync();
    let secrets = rig.world().secrets();
    for table in [
        "users",
        "scheduled_meetings",
        "meeting_history",
        "participants",
        "recordings",
        "recording_files",
    ] {
        let raw = rig.value(&format!("SELECT raw FROM {table}"));
        for mark in ["MTID=m", "abcdef", "RCID", "ticket", "hostKey", "hostPin", "rtmp", "assword"]
        {
            assert!(!raw.contains(mark), "{mark} is in {table}: {raw}");
        }
        assert_eq!(secrets.iter().find(|secret| raw.contains(*secret)), None, "in {table}");
    }
}

#[test]
fn a_late_transcript_arrives_at_the_next_sync_or_with_the_next_links() {
    for hours in [3, 24 * 40] {
        let rig = recorded(hours);
        rig.world().options.webex.transcript_delay = TimeDelta::days(50);
        rig.ok("sync");
        assert_eq!(rig.count("recording_files"), 2);
        rig.world().options.webex.transcript_delay = TimeDelta::zero();
        if hours > 24 {
            make_links_due(&rig);
        }
        rig.sync();
    }
}

#[test]
fn only_recent_recordings_that_lack_a_transcript_are_fetched_again() {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    for index in 0..6 {
        let mut world = rig.world();
        world.add_past(0, hours_ago(30 + index as i64));
        world.add_recording(0, index);
        world.users[0].recordings[index].files.truncate(2);
        if index != 3 {
            world.add_file(0, index);
        }
    }
    rig.sync();
    let reads = || rig.requests(|| rig.sync()).into_iter().filter(reads_a_recording).count();
    rig.world().add_file(0, 3);
    assert_eq!([reads(), reads()], [1, 0]);
    rig.world().users[0].recordings[5].title = "Renamed".into();
    assert_eq!(reads(), 1);
}

#[test]
fn an_unfinished_recording_is_finished_whether_or_not_it_is_listed() {
    for is_listed in [true, false] {
        let rig = recorded(2);
        rig.world().options.webex.lists_unfinished = is_listed;
        let set_ready = |ready| {
            rig.world().users[0].recordings[0].files.iter_mut().for_each(|file| file.ready = ready)
        };
        set_ready(false);
        rig.ok("sync");
        assert_eq!(rig.count("recordings WHERE status = 'processing'"), usize::from(is_listed));
        set_ready(true);
        rig.sync();
    }
}

#[test]
fn a_binned_recording_is_deleted_and_comes_back_when_it_is_restored() {
    for (hours, is_404) in [(3, false), (3, true), (24 * 40, false)] {
        let rig = recorded(hours);
        rig.world().options.webex.binned_is_404 = is_404;
        rig.sync();
        rig.world().users[0].recordings[0].binned = true;
        if hours > 24 {
            make_links_due(&rig);
        }
        rig.sync();
        assert_eq!(rig.count("recordings WHERE deleted_at IS NOT NULL"), 1);
        rig.world().users[0].recordings[0].binned = false;
        rig.sync_full();
    }
}

#[test]
fn turning_downloads_off_takes_the_links_and_deletes_nothing() {
    for hours in [3, 24 * 40] {
        let rig = recorded(hours);
        rig.sync();
        rig.world().users[0].recordings[0].downloads_prevented = true;
        make_links_due(&rig);
        for line in ["sync", "sync --full"] {
            rig.ok(line);
            assert_eq!(rig.value("SELECT status, deleted_at FROM recordings"), "ready|~");
            let sql = "SELECT DISTINCT deleted_at, download_url, browser_url IS NOT NULL FROM recording_files";
            assert_eq!(rig.value(sql), "~|~|1");
            assert!(rig.problems().is_empty());
        }
        rig.world().users[0].recordings[0].downloads_prevented = false;
        rig.sync_full();
    }
}

#[test]
fn the_archive_holds_each_file_and_sends_no_token_for_it() {
    let rig = recorded(5);
    rig.sync();
    rig.set("archive.dir", "data/archive");
    rig.world().expire_links();
    rig.ok("recordings archive");
    let files = rig.world().users[0].recordings[0].files.clone();
    let archived = rig.files("data/archive");
    for (kind, extension) in
        [(FileKind::Video, "mp4"), (FileKind::Audio, "mp3"), (FileKind::Transcript, "vtt")]
    {
        let (_, bytes) =
            archived.iter().find(|(path, _)| path.extension().unwrap() == extension).unwrap();
        assert!(*bytes == files.iter().find(|file| file.kind == kind).unwrap().bytes());
    }
    assert_eq!(rig.world().stats.tokens_sent_to_storage, 0);
}
