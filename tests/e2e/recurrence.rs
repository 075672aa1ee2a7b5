//! Series, against dates worked out from a calendar and against the sandbox's own expansion.

use chrono::Weekday::{Fri, Mon, Tue, Wed};
use chrono::{Datelike, TimeDelta, Utc};
use meetsync::sandbox::{Recurrence, Repeat};
use serde_json::Value;

use crate::harness::*;

/// Syncs these meetings as the BlueJeans listing.
fn list(rig: &Rig, meetings: Value) {
    rig.fail_always(Fault::json(200, meetings), lists_schedule);
    rig.ok("sync");
}

fn meeting(id: usize, start: &str, pattern: Value) -> Value {
    let start = at(start).timestamp_millis();
    json!({"id": id, "start": start, "end": start + 1_800_000, "timezone": "America/New_York", "recurrencePattern": pattern})
}

#[test]
fn bluejeans_patterns_become_rules_and_occurrences() {
    let end = |text| at(text).timestamp_millis();
    let cases = [
        // 09:00 in New York, across the change on 9 March 2025.
        (
            "2025-03-07T14:00:00Z",
            json!({"recurrenceType": "DAILY", "frequency": 2, "recurrenceCount": 3}),
            "FREQ=DAILY;INTERVAL=2;COUNT=3",
            "03-07T14 03-09T13 03-11T13",
        ),
        (
            "2025-10-31T13:00:00Z",
            json!({"recurrenceType": "WEEKLY", "daysOfWeekMask": 34, "endDate": end("2025-11-07T14:00:00Z")}),
            "FREQ=WEEKLY;BYDAY=MO,FR;UNTIL=20251107T140000Z",
            "10-31T13 11-03T14 11-07T14",
        ),
        (
            "2025-01-05T14:00:00Z",
            json!({"recurrenceType": "WEEKLY", "frequency": 2, "daysOfWeekMask": 65, "recurrenceCount": 3}),
            "FREQ=WEEKLY;INTERVAL=2;WKST=SU;BYDAY=SU,SA;COUNT=3",
            "01-05T14 01-11T14 01-19T14",
        ),
        (
            "2025-01-31T14:00:00Z",
            json!({"recurrenceType": "MONTHLY", "dayOfMonth": 31, "weekOfMonth": "NONE", "recurrenceCount": 2}),
            "FREQ=MONTHLY;BYMONTHDAY=31;COUNT=2",
            "01-31T14 03-31T13",
        ),
        (
            "2025-01-14T14:00:00Z",
            json!({"recurrenceType": "MONTHLY", "weekOfMonth": "SECOND", "daysOfWeekMask": 4, "recurrenceCount": 2}),
            "FREQ=MONTHLY;BYDAY=2TU;COUNT=2",
            "01-14T14 02-11T14",
        ),
        (
            "2025-04-30T13:00:00Z",
            json!({"recurrenceType": "MONTHLY", "weekOfMonth": "LAST", "daysOfWeekMask": 62, "recurrenceCount": 2}),
            "FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1;COUNT=2",
            "04-30T13 05-30T13",
        ),
        (
            "2025-06-01T13:00:00Z",
            json!({"recurrenceType": "DAILY", "recurrenceCount": 9, "endDate": end("2025-06-03T00:00:00Z")}),
            "FREQ=DAILY;UNTIL=20250603T000000Z",
            "06-01T13 06-02T13",
        ),
        // 02:30 does not exist on 9 March.
        (
            "2025-03-08T07:30:00Z",
            json!({"recurrenceType": "DAILY", "recurrenceCount": 3}),
            "FREQ=DAILY;COUNT=3",
            "03-08T07 03-09T07 03-10T06",
        ),
        ("2025-06-01T13:00:00Z", json!(null), "~", "06-01T13"),
    ];
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    list(
        &rig,
        cases
            .iter()
            .enumerate()
            .map(|(id, (start, pattern, ..))| meeting(id + 1, start, pattern.clone()))
            .collect(),
    );
    let sql = "SELECT rrule, (SELECT group_concat(substr(starts_at, 6, 8), ' ') FROM occurrences
               WHERE scheduled_meeting_id = s.id)
               FROM scheduled_meetings s ORDER BY source_id";
    assert_eq!(rig.rows(sql), cases.map(|(_, _, rule, starts)| format!("{rule}|{starts}")));
}

#[test]
fn endless_series_of_every_kind_reach_a_year_ahead_on_both_providers() {
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 0, 0, 0));
        // Monday 6 January 2025, and the first dates after it that fit each rule.
        let repeats = [
            (6, Repeat::Daily),
            (6, Repeat::Weekly(vec![Mon, Wed])),
            (15, Repeat::MonthlyByDay(15)),
            (14, Repeat::MonthlyByWeek(2, Tue)),
            (31, Repeat::MonthlyByWeek(-1, Fri)),
        ];
        for (day, repeat) in repeats {
            let mut world = rig.world();
            let index = world.add_meeting(0, at("2025-01-06T15:00:00Z").with_day(day).unwrap());
            let meeting = &mut world.users[0].meetings[index];
            (meeting.timezone, meeting.recurrence) = (
                "Europe/Paris".into(),
                Some(Recurrence { interval: 2, ..Recurrence::new(repeat) }),
            );
        }
        rig.sync();
        // Zoom's own list of occurrences may reach further.
        assert!(
            kind == Zoom
                || rig.value("SELECT max(starts_at) FROM occurrences") <= stamp(days_ago(-367))
        );
    }
}

#[test]
fn editing_or_cancelling_a_series_leaves_the_past_alone() {
    for kind in BOTH {
        let rig = Rig::imported(solo(kind, 0, 0, 0));
        rig.world().add_meeting(0, hours_ago(10 * 24 + 6));
        rig.world().users[0].meetings[0].recurrence = Some(Recurrence::new(Repeat::Daily));
        rig.sync();
        let past = || {
            rig.rows(&format!(
                "SELECT * FROM occurrences WHERE starts_at < '{}'",
                stamp(Utc::now())
            ))
        };
        let before = past();
        assert_eq!(before.len(), 11);
        {
            let meeting = &mut rig.world().users[0].meetings[0];
            (meeting.start, meeting.end) =
                (meeting.start + TimeDelta::hours(2), meeting.end + TimeDelta::hours(2));
        }
        rig.sync();
        assert_eq!(past(), before);
        rig.world().users[0].meetings[0].cancelled = true;
        rig.sync();
        assert_eq!(rig.rows("SELECT * FROM occurrences"), before);
    }
}

#[test]
fn a_changed_occurrence_replaces_the_one_in_its_series() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    let day = |days: i64| stamp(days_ago(-days))[..10].to_owned();
    let mut series = meeting(
        1,
        &format!("{}T12:00:00Z", day(1)),
        json!({"recurrenceType": "DAILY", "recurrenceCount": 3}),
    );
    series["timezone"] = json!("UTC");
    let [mut moved, mut dropped] = [(2, "15"), (3, "12")]
        .map(|(id, hour)| meeting(id, &format!("{}T{hour}:00:00Z", day(id as i64)), json!(null)));
    (moved["parentMeetingId"], dropped["parentMeetingId"], dropped["deleted"]) =
        (json!(1), json!(1), json!(true));
    list(&rig, json!([series, moved, dropped]));
    assert_eq!(
        rig.rows("SELECT starts_at FROM upcoming_meetings ORDER BY 1"),
        [format!("{}T12:00:00Z", day(1)), format!("{}T15:00:00Z", day(2))]
    );

    let rig = Rig::synced(solo(Zoom, 0, 0, 0));
    rig.world().add_meeting(0, days_ago(-1));
    {
        let meeting = &mut rig.world().users[0].meetings[0];
        let nth = |days| meeting.start + TimeDelta::days(days);
        let changes = Recurrence {
            deleted: vec![nth(1)],
            moved: vec![(nth(2), nth(2) + TimeDelta::hours(3))],
            count: Some(4),
            ..Recurrence::new(Repeat::Daily)
        };
        (meeting.timezone, meeting.recurrence) = ("UTC".into(), Some(changes));
    }
    rig.sync();
    assert_eq!(rig.count("occurrences"), 3);
}
