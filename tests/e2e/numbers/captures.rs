//! Replays the live Zoom's replies to a user's own token.

use serde_json::Value;

use crate::contract::description::capture;
use crate::harness::*;

fn real(name: &str) -> Value {
    capture(&format!("zoom/real/{name}.json"))
}

/// Syncs a user for whom each path that ends as given is answered with that reply, as one page.
fn replayed(replies: Vec<(&'static str, u16, Value)>) -> Rig {
    // Participants that are still missing days later are reported.
    let exit = if replies.iter().all(|(_, status, _)| *status == 200) { 0 } else { 3 };
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    rig.sandbox.intercept(move |request, _| {
        let (_, status, body) =
            replies.iter().find(|(ending, ..)| request.path.ends_with(ending))?;
        let mut body = body.clone();
        let paging = ["next_page_token", "from", "to", "total_records", "page_count"];
        body.as_object_mut()?.retain(|key, _| !paging.contains(&key.as_str()));
        Some(Fault::json(*status, body))
    });
    rig.import();
    rig.exits(exit, "sync");
    for (path, bytes) in rig.files("data") {
        assert!(!String::from_utf8_lossy(&bytes).contains("SEKRET"), "{}", path.display());
    }
    rig
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_real_profile_and_schedule_are_read() {
    let mut list = real("meetings");
    let listed = list["meetings"].as_array_mut().unwrap();
    listed.retain(|meeting| meeting["id"] == 85_047_333_470_u64);
    listed.push(json!({"id": 5_550_002_222_u64}));
    let rig = replayed(vec![
        ("/users/me", 200, real("user")),
        ("/me/meetings", 200, list),
        ("/meetings/85047333470", 200, real("meeting")),
        ("/meetings/5550002222", 200, real("meeting-personal-room")),
        ("/me/recordings", 200, real("recordings-empty")),
    ]);
    assert_eq!(rig.value("SELECT room_number, licence FROM users"), "5550001111|basic");
    assert_eq!(rig.count("scheduled_meetings"), 2);
    assert_eq!(
        rig.rows("SELECT starts_at, ends_at FROM occurrences"),
        ["2026-05-14T10:00:00Z|2026-05-14T10:30:00Z"]
    );
}

fn with_participants(status: u16, participants: Value) -> Rig {
    let mut meeting = real("past-meeting");
    meeting["uuid"] = json!("instance");
    replayed(vec![
        (
            "/instances",
            200,
            json!({"meetings": [{"uuid": "instance", "start_time": stamp(days_ago(9))}]}),
        ),
        ("/past_meetings/instance", 200, meeting),
        ("/participants", status, participants),
    ])
}

#[test]
#[ignore = "needs the vendors' documents"]
fn real_participants_count_each_second_once() {
    for name in ["participants", "participants-breakout-rooms"] {
        let page = real(name);
        let mut seconds = std::collections::HashSet::new();
        for row in page["participants"].as_array().unwrap() {
            let who = ["user_email", "id", "name"]
                .iter()
                .find_map(|key| row[key].as_str().filter(|it| !it.is_empty()));
            let [from, to] =
                ["join_time", "leave_time"].map(|key| at(&text(&row[key])).timestamp());
            if row["status"] != "in_waiting_room" {
                seconds.extend((from..to).map(|second| (who, second)));
            }
        }
        let rig = with_participants(200, page.clone());
        assert_eq!(rig.value("SELECT duration_seconds FROM meeting_history"), "4481");
        assert_eq!(
            rig.value("SELECT sum(attended_seconds) FROM attendance"),
            seconds.len().to_string()
        );
    }
    let rig = with_participants(404, real("participants-not-ready"));
    assert_eq!(
        rig.value("SELECT participant_count, has_all_participants FROM meeting_history"),
        "57|0"
    );
}

#[test]
#[ignore = "needs the vendors' documents"]
fn real_recordings_keep_every_file() {
    let with_summaries = json!({"meetings": [real("recording-with-summaries")]});
    for page in [real("recordings"), real("recordings-unfinished"), with_summaries] {
        let recordings = page["meetings"].as_array().unwrap();
        let files = || {
            recordings.iter().flat_map(|recording| recording["recording_files"].as_array().unwrap())
        };
        let rig = replayed(vec![("/me/recordings", 200, page.clone())]);
        assert_eq!(
            (rig.count("recordings"), rig.count("recording_files")),
            (recordings.len(), files().count())
        );
        let finished = files().filter(|file| file["status"] == "completed").count();
        assert_eq!(
            rig.count("recording_files WHERE status = 'ready' AND download_url NOT NULL"),
            finished
        );
    }
}
