//! Absence needs evidence, and a worse reply never overwrites a better row.

use super::scene::Scene;
use crate::harness::*;

fn held_without_bram() -> Scene {
    let scene = Scene::new(Zoom);
    let number = scene.plan(0, 60, &["ada", "bram"]);
    scene.hold(&number, 0, 60, &["ada", "cleo"]);
    scene
}

fn empty_the_times(scene: &Scene) {
    let extra = &mut scene.rig.world().users[0].history[0].extra;
    for (key, value) in [("start_time", json!("")), ("end_time", json!("")), ("duration", json!(1))]
    {
        extra.insert(key.into(), value);
    }
}

#[test]
fn a_meeting_that_comes_again_with_empty_times_is_unchanged() {
    let scene = held_without_bram();
    scene.sync();
    let sql = "SELECT started_at, ended_at, duration_seconds, updated_at, raw FROM meeting_history";
    let before = scene.rig.rows(sql);
    empty_the_times(&scene);
    scene.rig.ok("sync --full");
    assert_eq!(scene.rig.rows(sql), before);
    assert_eq!((scene.outcomes(), scene.absent()), ("held".into(), "bram".into()));
}

#[test]
fn a_meeting_first_seen_with_empty_times_is_no_no_show() {
    let scene = held_without_bram();
    empty_the_times(&scene);
    scene.sync();
    assert!(["held", "unknown"].contains(&&*scene.outcomes()), "{}", scene.outcomes());
    scene.rig.world().users[0].history[0].extra.clear();
    scene.rig.ok("sync --full");
    assert_eq!(scene.outcomes(), "held");
}

#[test]
fn a_list_that_is_short_of_its_count_proves_no_absence() {
    let scene = held_without_bram();
    scene.rig.world().users[0].history[0].extra.insert("participants_count".into(), json!(3));
    scene.sync();
    assert_eq!((scene.outcomes(), scene.absent()), ("held".into(), String::new()));
}

#[test]
fn nobody_is_absent_while_another_part_of_the_call_cannot_be_read() {
    let scene = held_without_bram();
    let number = scene.rig.world().users[0].meetings[0].number.clone();
    scene.hold(&number, 62, 70, &["bram"]);
    scene.rig.world().users[0].history[1].id = "second".into();
    scene.rig.fail_always(Fault::status(400), |request| request.path.ends_with("/second"));
    scene.rig.exits(3, "sync");
    assert_eq!((scene.outcomes(), scene.absent()), ("held".into(), String::new()));
}

#[test]
fn a_stale_schedule_or_a_stream_that_is_off_proves_no_no_show() {
    let scene = Scene::new(Zoom);
    scene.plan(0, 60, &[]);
    for doubt in [
        "UPDATE sync_state SET outcome = 'off' WHERE stream = 'meeting_history'".into(),
        format!(
            "UPDATE sync_state SET covered_until = '{}' WHERE stream = 'scheduled_meetings'",
            stamp(scene.at(-5))
        ),
    ] {
        scene.sync();
        assert_eq!(scene.outcomes(), "no_show");
        scene.rig.edit(&doubt);
        assert_eq!(scene.outcomes(), "unknown");
    }
}

#[test]
fn a_recording_that_comes_without_its_files_loses_none() {
    let rig = Rig::synced(solo(Zoom, 0, 1, 1));
    let sql = "SELECT r.status, r.size_bytes, f.status, f.deleted_at FROM recordings r
               JOIN recording_files f ON f.recording_id = r.id ORDER BY f.id";
    let before = rig.rows(sql);
    for (key, value) in [("recording_files", json!([])), ("total_size", json!(0))] {
        rig.world().users[0].recordings[0].extra.insert(key.into(), value);
    }
    rig.ok("sync --full");
    assert_eq!(rig.rows(sql), before);
}

#[test]
fn a_refused_list_of_instances_casts_doubt_on_that_meeting_alone() {
    let scene = Scene::new(Zoom);
    let path = format!("/{}/instances", scene.plan(0, 60, &[]));
    scene.plan(120, 180, &[]);
    scene.rig.fail_always(Fault::status(400), move |request| request.path.ends_with(&path));
    scene.rig.exits(3, "sync");
    assert_eq!(scene.outcomes(), "unknown no_show");
}
