//! A meeting counts once, whatever each host can read after it changes hands.

use meetsync::sandbox::Recurrence;
use meetsync::sandbox::Repeat::Daily;

use super::scene::Scene;
use crate::harness::*;

#[derive(Clone, Copy, Debug)]
enum OldHostGets {
    NotFound,
    NotYours,
    TheMeeting,
}

/// One sitting was held and recorded, and one is to come.
fn series_of_first_user() -> Scene {
    let scene = Scene::of(Spec { zoom_users: 2, ..solo(Zoom, 0, 0, 0) });
    let number = scene.plan(0, 60, &["ada"]);
    scene.rig.world().users[0].meetings[0].recurrence =
        Some(Recurrence { count: Some(2), interval: 5, ..Recurrence::new(Daily) });
    scene.hold(&number, 0, 60, &["ada"]);
    scene.rig.world().add_recording(0, 0);
    scene
}

/// Gives the series to the second user. What the first one's token gets is `old`.
fn hand_over(scene: &Scene, old: OldHostGets, new_host_lists_the_past: bool) {
    let rig = &scene.rig;
    let mut world = rig.world();
    let meeting = world.users[0].meetings.remove(0);
    if new_host_lists_the_past {
        let mut past = world.users[0].history[0].clone();
        past.extra.insert("host_id".into(), json!(world.users[0].id));
        world.users[1].history.push(past);
    }
    let reply = json!({
        "id": meeting.id, "host_id": world.users[1].id, "topic": meeting.title, "type": 8, "duration": 60,
        "timezone": "UTC", "recurrence": {"type": 1, "repeat_interval": 5, "end_times": 2},
        "occurrences": meeting.occurrences().map(|it| json!({
            "occurrence_id": it.planned.timestamp_millis().to_string(), "start_time": stamp(it.start),
        })).collect::<Vec<_>>(),
    });
    let path = format!("/v2/meetings/{}", meeting.id);
    world.users[1].meetings.push(meeting);
    drop(world);
    let fault = match old {
        OldHostGets::NotFound => return,
        OldHostGets::NotYours => {
            Fault::json(400, json!({"code": 200, "message": "No permission."}))
        }
        OldHostGets::TheMeeting => Fault::json(200, reply),
    };
    rig.fail_always(fault, move |request| request.path.ends_with(&path) && request.user == Some(0));
}

#[track_caller]
fn assert_counted_once(scene: &Scene) {
    assert_eq!(scene.rig.value("SELECT sum(meeting_minutes) FROM usage_daily"), "60");
    assert_eq!(scene.outcomes(), "held upcoming");
    assert_eq!(scene.rig.rows("SELECT host_email FROM upcoming_meetings"), [scene.rig.email(1)]);
    assert_eq!(scene.rig.rows("SELECT host_email FROM attendance"), [scene.rig.email(0)]);
    assert_eq!(scene.rig.count("recordings WHERE meeting_id IS NULL"), 0);
}

#[test]
fn a_series_with_a_new_host_counts_once() {
    use OldHostGets::*;
    for (old, lists_the_past, first) in [
        (NotFound, true, 0),
        (NotFound, false, 1),
        (NotYours, true, 1),
        (NotYours, false, 0),
        (TheMeeting, true, 0),
    ] {
        let scene = series_of_first_user();
        scene.sync();
        hand_over(&scene, old, lists_the_past);
        scene.rig.ok(&format!("sync --user {}", scene.rig.email(first)));
        scene.sync();
        assert_counted_once(&scene);
        assert_eq!(
            scene.rig.count("scheduled_meetings WHERE deleted_at IS NULL AND retired_at IS NULL"),
            1
        );
        scene.rig.ok("sync --full");
        assert_counted_once(&scene);
    }
}

#[test]
fn a_meeting_goes_to_its_own_host_though_the_new_one_sees_it_first() {
    let scene = series_of_first_user();
    hand_over(&scene, OldHostGets::NotFound, true);
    scene.rig.ok(&format!("sync --user {}", scene.rig.email(1)));
    scene.sync();
    assert_counted_once(&scene);
}

#[test]
fn a_sitting_that_only_the_old_host_can_read_is_still_fetched() {
    let scene = series_of_first_user();
    scene.rig.world().users[0].recordings.clear();
    let past = scene.rig.world().users[0].history.remove(0);
    scene.sync();
    scene.rig.world().users[0].history.push(past);
    hand_over(&scene, OldHostGets::NotFound, false);
    scene.rig.ok(&format!("sync --user {}", scene.rig.email(1)));
    scene.sync();
    assert_counted_once(&scene);
}

#[test]
fn a_series_that_goes_to_a_stranger_is_neither_deleted_nor_upcoming() {
    for old in [OldHostGets::NotYours, OldHostGets::TheMeeting] {
        let scene = series_of_first_user();
        scene.rig.ok(&format!("users remove --purge {}", scene.rig.email(1)));
        scene.sync();
        hand_over(&scene, old, false);
        scene.sync();
        assert_eq!(scene.outcomes(), "held", "{old:?}");
        assert_eq!(
            scene.rig.value("SELECT deleted_at, retired_at NOT NULL FROM scheduled_meetings"),
            "~|1"
        );
    }
}
