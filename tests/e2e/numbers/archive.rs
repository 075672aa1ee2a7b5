//! The archive holds the provider's bytes.

use meetsync::sandbox::{File, FileKind};

use crate::harness::*;

/// One recording with one file of 5,000 bytes.
fn one_file(kind: Kind, prepare: impl FnOnce(&mut File)) -> Rig {
    let rig = Rig::imported(solo(kind, 0, 1, 1));
    {
        let files = &mut rig.world().users[0].recordings[0].files;
        files.truncate(1);
        files[0].size = 5000;
        prepare(&mut files[0]);
    }
    rig.ok("sync");
    rig.set("archive.dir", "archive");
    rig
}

/// The host cuts the beginning off, so every byte differs.
fn trim(rig: &Rig, size: u64) {
    let file = &mut rig.world().users[0].recordings[0].files[0];
    (file.size, file.kind) = (size, FileKind::Transcript);
}

#[track_caller]
fn assert_holds_the_file(rig: &Rig) {
    let expected = rig.world().users[0].recordings[0].files[0].bytes();
    let on_disk: Vec<_> = rig.files("archive").into_iter().map(|(_, bytes)| bytes).collect();
    assert_eq!(
        rig.value("SELECT archived_bytes FROM storage_per_user"),
        expected.len().to_string()
    );
    assert!(on_disk == [expected]);
}

#[test]
fn a_file_that_is_trimmed_during_a_broken_download_is_not_spliced() {
    for (kind, trimmed_to, syncs_first) in
        [(Zoom, 3000, true), (Zoom, 2000, true), (Zoom, 3000, false), (BlueJeans, 3000, true)]
    {
        let rig = one_file(kind, |_| {});
        rig.sandbox.intercept(|request, _| match request.range {
            _ if !is_storage(request) => None,
            None => Some(Fault::CutBody(2000)),
            Some(_) => Some(Fault::status(503)),
        });
        rig.exits(3, "recordings archive");
        rig.mend();
        trim(&rig, trimmed_to);
        if syncs_first {
            rig.ok("sync --full");
        }
        rig.ok("recordings archive");
        assert_holds_the_file(&rig);
    }
}

#[test]
fn archived_bytes_are_those_on_disk_after_a_trim() {
    let rig = one_file(Zoom, |_| {});
    rig.ok("recordings archive");
    trim(&rig, 3000);
    rig.ok("sync --full");
    assert_eq!(rig.value("SELECT size_bytes, archived_bytes FROM storage_per_user"), "3000|5000");
}

#[test]
fn a_summary_whose_stated_size_is_off_is_archived_but_not_a_scrap_of_one() {
    for stated in [4988, 5012] {
        let rig = one_file(Zoom, |file| {
            file.kind = FileKind::Timeline;
            for (key, value) in
                [("id", json!("s")), ("file_type", json!("SUMMARY")), ("file_size", json!(stated))]
            {
                file.extra.insert(key.into(), value);
            }
        });
        let scrap = Fault::Reply { status: 200, headers: Vec::new(), body: "{\"overall".into() };
        rig.fail(1, scrap, is_storage);
        rig.ok("recordings archive");
        assert_holds_the_file(&rig);
    }
}

#[test]
fn a_short_file_under_the_final_name_is_fetched_again() {
    let rig = one_file(Zoom, |_| {});
    rig.ok("recordings archive");
    std::fs::write(&rig.files("archive")[0].0, "cut short").unwrap();
    rig.edit("UPDATE recording_files SET local_path = NULL");
    rig.ok("recordings archive");
    assert_holds_the_file(&rig);
}

#[test]
fn an_on_premise_file_is_listed_and_is_no_failure() {
    let rig = one_file(Zoom, |file| {
        file.extra.insert("download_url".into(), json!(null));
        file.extra.insert("file_path".into(), json!("/9090876528/path01/demo.mp4"));
    });
    assert!(rig.requests(|| rig.ok("recordings archive")).is_empty());
    assert_eq!(rig.rows("SELECT status, download_url FROM recording_files"), ["ready|~"]);
    assert_eq!(rig.count("sync_failures"), 0);
}

#[test]
fn a_title_keeps_its_combining_marks_in_the_file_name() {
    let rig = one_file(Zoom, |_| {});
    rig.world().users[0].recordings[0].title = "साप्ताहिक हिन्दी बैठक".into();
    rig.ok("sync --full");
    rig.ok("recordings archive");
    assert_has(&rig.value("SELECT local_path FROM recording_files"), "-साप्ताहिक-हिन्दी-बैठक-");
}
