//! Who is one person, and which meeting is which occurrence.

use meetsync::sandbox::Participant;

use super::scene::Scene;
use crate::harness::*;

#[test]
fn outsiders_of_one_name_are_told_apart_by_their_ids() {
    let scene = Scene::new(Zoom);
    let room = scene.rig.world().users[0].room_number.clone();
    scene.hold(&room, 0, 60, &[]);
    let outsider = |name, id: &str, from, to| {
        let mut connection = Participant::new(name, None, scene.at(from), scene.at(to));
        connection.extra.insert("id".into(), json!(id));
        connection
    };
    let mut waiting = outsider("Sam", "one", -10, 0);
    waiting.extra.insert("status".into(), json!("in_waiting_room"));
    scene.rig.world().users[0].history[0].participants = vec![
        waiting,
        outsider("Sam", "one", 0, 60),
        outsider("Sam", "two", 0, 40),
        outsider("Phone", "two", 30, 60),
    ];
    scene.sync();
    assert_eq!(
        scene.rig.rows("SELECT connections, attended_seconds / 60 FROM attendance ORDER BY 1"),
        ["1|60", "2|60"]
    );
    assert_eq!(scene.rig.value("SELECT participant_minutes FROM usage_daily"), "120");
}

#[test]
fn whoever_came_to_any_part_of_a_restarted_call_was_present() {
    for kind in BOTH {
        let scene = Scene::new(kind);
        let number = scene.plan_daily(4, &["early", "late", "never"]);
        scene.hold(&number, 0, 25, &["early"]);
        scene.hold(&number, 27, 60, &["late"]);
        scene.sync();
        assert_eq!(scene.outcomes(), "held no_show no_show upcoming");
        assert_eq!(scene.absent(), "never");
        assert_eq!(scene.rig.count("occurrence_meetings"), 2);
    }
}

#[test]
fn a_short_meeting_that_starts_after_its_planned_end_was_held() {
    let scene = Scene::new(Zoom);
    let number = scene.plan(0, 15, &[]);
    scene.hold(&number, 20, 35, &["ada"]);
    scene.sync();
    assert_eq!(scene.outcomes(), "held");
}

#[test]
fn meetings_back_to_back_in_a_room_get_one_each_whichever_arrives_first() {
    let scene = Scene::new(Zoom);
    let room = scene.plan_in_room(0, 30, &["ada"]);
    scene.hold(&room, 0, 25, &["ada"]);
    scene.hold(&room, 27, 90, &["bram"]);
    scene.sync();
    scene.plan_in_room(30, 90, &["bram"]);
    scene.sync();
    let sql = "SELECT h.duration_seconds / 60 FROM planned_vs_held v
                   JOIN meeting_history h ON h.id = v.meeting_id ORDER BY v.starts_at";
    assert_eq!(scene.rig.rows(sql), ["25", "63"]);
    assert_eq!((scene.rig.count("occurrence_meetings"), scene.absent()), (2, String::new()));
}
