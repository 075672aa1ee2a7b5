//! An occurrence keeps its identity, and what was held stays held.

use chrono::{TimeDelta, Utc};

use super::scene::Scene;
use crate::harness::*;

const DAY: i64 = 24 * 60;

/// Minute 0 is a moment ahead: a sync sees it coming, and `wait_for_start` lets it pass.
fn about_to_start() -> Scene {
    let mut scene = Scene::new(Zoom);
    scene.origin = hours_ago(0) + TimeDelta::seconds(4);
    scene
}

fn wait_for_start(scene: &Scene) {
    wait_until("the meeting is due", || Utc::now() > scene.origin + TimeDelta::seconds(1));
}

#[test]
fn a_sitting_that_is_brought_forward_into_the_past_is_there_once() {
    let scene = Scene::new(Zoom);
    let number = scene.plan_daily(4, &[]);
    scene.sync();
    let ids = scene.rig.rows("SELECT id FROM occurrences ORDER BY id");
    let moved_to = 53 * 60;
    let change = (scene.at(3 * DAY), scene.at(moved_to));
    scene.rig.world().users[0].meetings[0].recurrence.as_mut().unwrap().moved.push(change);
    scene.hold(&number, moved_to, moved_to + 30, &["ada"]);
    scene.sync();
    assert_eq!(scene.outcomes(), "no_show no_show no_show held");
    assert_eq!(scene.rig.rows("SELECT id FROM occurrences ORDER BY id"), ids);
}

#[test]
fn what_is_called_off_just_before_its_start_is_cancelled() {
    let scene = about_to_start();
    scene.plan(0, 30, &[]);
    scene.plan_daily(2, &[]);
    scene.sync();
    {
        let meetings = &mut scene.rig.world().users[0].meetings;
        meetings[0].cancelled = true;
        meetings[1].recurrence.as_mut().unwrap().deleted.push(scene.origin);
    }
    wait_for_start(&scene);
    scene.sync();
    assert_eq!(scene.outcomes(), "cancelled cancelled upcoming");
    assert_eq!(
        scene.rig.count("scheduled_meetings WHERE deleted_at NOT NULL AND rrule IS NULL"),
        1
    );
}

#[test]
fn deleting_a_meeting_afterwards_changes_no_outcome() {
    let scene = Scene::new(Zoom);
    let number = scene.plan(0, 30, &[]);
    scene.plan(120, 150, &[]);
    scene.hold(&number, 0, 30, &["ada"]);
    scene.sync();
    scene.rig.world().users[0].meetings.clear();
    scene.sync();
    assert_eq!(scene.outcomes(), "held no_show");
}

#[test]
fn a_one_off_that_is_used_again_stays_held_whichever_is_seen_first() {
    for history_first in [true, false] {
        let scene = Scene::new(Zoom);
        let number = scene.plan(0, 30, &[]);
        scene.sync();
        scene.hold(&number, 0, 30, &["ada"]);
        if history_first {
            scene.rig.ok("sync --full");
        }
        {
            let meeting = &mut scene.rig.world().users[0].meetings[0];
            (meeting.start, meeting.end) = (scene.at(7 * DAY), scene.at(7 * DAY + 30));
        }
        scene.sync();
        scene.sync();
        assert_eq!(scene.outcomes(), "held upcoming");
    }
}

#[test]
fn a_series_that_moves_to_the_personal_room_keeps_its_past() {
    let scene = Scene::new(Zoom);
    let number = scene.plan_daily(4, &[]);
    scene.hold(&number, 0, 60, &["ada"]);
    scene.sync();
    scene.hold(&number, DAY, DAY + 60, &["ada"]);
    {
        let user = &mut scene.rig.world().users[0];
        user.meetings[0].extra.insert("pmi".into(), json!(user.room_number));
        user.meetings[0].extra.insert("settings".into(), json!({"use_pmi": true}));
    }
    scene.sync();
    assert_eq!(scene.outcomes(), "held held no_show upcoming");
}
