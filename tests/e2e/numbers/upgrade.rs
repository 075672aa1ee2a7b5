//! A format 1 file gets its derived values from what it holds, with no network.

use std::path::Path;

use crate::harness::*;

/// A sitting that was restarted, stored under both its old and its new host. Two outsiders of
/// one name were in the first part.
const DOUBLED: &str = r#"
    INSERT INTO users (id, provider, source_id, email, state, first_seen_at, updated_at) VALUES
        (901, 'zoom', 'old', 'old@example.com', 'paused', 'T', 'T'),
        (902, 'zoom', 'new', 'new@example.com', 'paused', 'T', 'T');
    INSERT INTO scheduled_meetings (id, user_id, source_id, meeting_number, deleted_at, first_seen_at, updated_at, raw) VALUES
        (901, 901, '77', '77', 'T', 'T', 'T', '{"host_id":"old"}'),
        (902, 902, '77', '77', NULL, 'T', 'T', '{"host_id":"new"}');
    INSERT INTO occurrences (scheduled_meeting_id, user_id, starts_at, ends_at, first_seen_at, updated_at)
        SELECT id, user_id, '2025-03-03T10:00:00Z', '2025-03-03T11:00:00Z', 'T', 'T'
        FROM scheduled_meetings WHERE id > 900;
    INSERT INTO meeting_history (id, user_id, source_id, meeting_number, started_at, ended_at, duration_seconds,
                                 participant_seconds, first_seen_at, updated_at, raw) VALUES
        (901, 902, 'a', '77', '2025-03-03T10:00:00Z', '2025-03-03T10:25:00Z', 1500, 1500, 'T', 'T', '{"host_id":"old"}'),
        (902, 901, 'a', '77', '2025-03-03T10:00:00Z', '2025-03-03T10:25:00Z', 1500, 1500, 'T', 'T', '{"host_id":"old"}'),
        (903, 901, 'b', '77', '2025-03-03T10:27:00Z', '2025-03-03T11:00:00Z', 1980, NULL, 'T', 'T', '{"host_id":"old"}');
    INSERT INTO participants (meeting_id, name, joined_at, left_at, counted_seconds, in_waiting_room,
                              first_seen_at, updated_at, raw)
        SELECT h.id, 'Sam', started_at, ended_at, column2, 0, 'T', 'T', json_object('id', column1)
        FROM meeting_history h, (VALUES ('one', 1500), ('two', 0)) WHERE h.source_id = 'a';"#;

#[test]
fn a_doubled_meeting_counts_once_and_no_mirrored_value_changes() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1");
    std::fs::create_dir_all(rig.path("data/private")).unwrap();
    for file in ["meetings.db", "private/tokens.db", "private/token.key"] {
        std::fs::copy(sample.join(file), rig.path("data").join(file)).unwrap();
    }
    let outcomes =
        "SELECT occurrence_id, meeting_id FROM planned_vs_held WHERE user_id < 900 ORDER BY 1";
    let matched_before = rig.rows(outcomes);
    rig.edit(&DOUBLED.replace("'T'", "'2025-03-04T00:00:00Z'"));
    let mirrored = || {
        [
            "SELECT id, user_id, source_id, deleted_at, updated_at, raw FROM scheduled_meetings",
            "SELECT id, user_id, starts_at, ends_at, updated_at FROM occurrences",
            "SELECT id, user_id, started_at, duration_seconds, updated_at, raw FROM meeting_history",
            "SELECT id, meeting_id, name, email, joined_at, updated_at, raw FROM participants",
        ]
        .map(|sql| rig.rows(&format!("{sql} ORDER BY id")))
    };
    let before = mirrored();
    assert!(rig.requests(|| rig.ok("users pause old@example.com")).is_empty());

    assert_eq!(mirrored(), before);
    assert_eq!(rig.rows(outcomes), matched_before);
    let usage = "SELECT host_email, meetings, meeting_minutes, participant_minutes FROM usage_daily WHERE user_id > 900";
    assert_eq!(rig.rows(usage), ["old@example.com|2|58|50"]);
    assert_eq!(rig.count("attendance WHERE user_id > 900"), 2);
    assert_eq!(
        rig.rows("SELECT host_email, outcome FROM planned_vs_held WHERE user_id > 900"),
        ["new@example.com|held"]
    );
    assert_eq!(
        rig.rows("SELECT meeting_id FROM occurrence_meetings WHERE meeting_id > 900 ORDER BY 1"),
        ["902", "903"]
    );
}
