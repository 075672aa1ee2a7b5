//! Each view, against figures worked out by hand or from the sandbox's data.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use meetsync::sandbox::{Participant, Recurrence, Repeat};

use crate::harness::*;

#[test]
fn usage_storage_upcoming_and_freshness_agree_with_the_providers_data() {
    let rig = Rig::synced(Spec { history: 40, days: 20, ..everyone() });
    let users = rig.world().users.clone();
    let mut usage = BTreeMap::<_, [i64; 3]>::new();
    for (user, past) in
        users.iter().flat_map(|user| user.history.iter().map(move |past| (user, past)))
    {
        // Counting each person's seconds one by one is as far from the SQL as it gets.
        let people = past.participants.iter().flat_map(|person| {
            (person.joined.timestamp()..person.left.timestamp())
                .map(move |second| (person.email.as_ref().unwrap_or(&person.name), second))
        });
        let mut seconds: Vec<_> = people.collect();
        seconds.sort_unstable();
        seconds.dedup();
        let day = usage.entry((&user.email, past.start.date_naive())).or_default();
        *day = [
            day[0] + 1,
            day[1] + (past.end - past.start).num_seconds(),
            day[2] + seconds.len() as i64,
        ];
    }
    let expected: Vec<_> = usage
        .iter()
        .map(|((email, day), [a, b, c])| format!("{email}|{day}|{a}|{b}|{c}"))
        .collect();
    let sql = "SELECT host_email, day, meetings, round(meeting_minutes * 60),
               round(participant_minutes * 60) FROM usage_daily ORDER BY 1, 2";
    assert_eq!(rig.rows(sql), expected);

    for user in &users {
        let own = |select: &str| {
            rig.value(&format!("SELECT {select} WHERE host_email = '{}'", user.email))
        };
        let bytes: u64 =
            user.recordings.iter().map(|recording| user.reported_size(recording)).sum();
        assert_eq!(
            own("recordings, size_bytes, archived_bytes FROM storage_per_user"),
            format!("3|{bytes}|0")
        );
        let starts = user.meetings.iter().filter_map(|meeting| {
            meeting.occurrences().map(|next| next.start).find(|start| *start > hours_ago(0))
        });
        assert_eq!(own("min(starts_at) FROM upcoming_meetings"), stamp(starts.min().unwrap()));
        assert_eq!(
            own("count(*), sum(link_valid), sum(files) FROM recording_links"),
            format!(
                "3|3|{}",
                user.recordings.iter().map(|recording| recording.files.len()).sum::<usize>()
            )
        );
        assert_eq!(
            own(
                "count(last_success_at), sum(open_failures), max(age_seconds) < 600 FROM freshness"
            ),
            "4|0|1"
        );
    }
    rig.edit(
        "UPDATE recording_files SET link_expires_at = '2000-01-01T00:00:00Z'
              WHERE NOT link_needs_token",
    );
    assert_eq!(rig.count("recording_links WHERE NOT link_valid"), 12);
}

#[test]
fn attendance_merges_rejoins_and_counts_overlaps_once() {
    let rig = Rig::imported(solo(BlueJeans, 0, 1, 0));
    let start = days_ago(2);
    let connection = |name, email, from, to| {
        Participant::new(
            name,
            email,
            start + TimeDelta::minutes(from),
            start + TimeDelta::minutes(to),
        )
    };
    rig.world().users[0].history[0].participants = vec![
        connection("Ada", Some("ADA@example.com"), 40, 50),
        connection("Ada", Some("ada@example.com"), 0, 30),
        connection("Ada", Some("ada@example.com"), 5, 10),
        connection("Ada", Some("ada@example.com"), 20, 35),
        connection("Guest", None, 0, 10),
        connection("Guest", None, 5, 12),
        connection("Other guest", None, 0, 10),
    ];
    rig.sync();
    let people = rig.rows(
        "SELECT name, email, connections, attended_seconds / 60 FROM attendance ORDER BY name",
    );
    assert_eq!(people, ["Ada|ada@example.com|4|45", "Guest|~|2|12", "Other guest|~|1|10"]);
}

#[test]
fn planned_against_held_claims_only_what_history_covers() {
    for kind in ALL {
        let rig = Rig::imported(solo(kind, 0, 0, 0));
        let first = hours_ago(4 * 24 + 1);
        {
            let mut world = rig.world();
            world.add_meeting(0, first);
            let series = &mut world.users[0].meetings[0];
            (series.timezone, series.end) = ("UTC".into(), first + TimeDelta::minutes(30));
            series.recurrence =
                Some(Recurrence { count: Some(6), ..Recurrence::new(Repeat::Daily) });
            series.invitees = vec!["Came@example.com".into(), "absent@example.com".into()];
            let number = series.number.clone();
            // Held on day 1, five minutes early. On day 2 the number is used, but hours later.
            for start in
                [first + TimeDelta::minutes(24 * 60 - 5), first + TimeDelta::hours(2 * 24 + 5)]
            {
                let index = world.add_past(0, start);
                let past = &mut world.users[0].history[index];
                past.number.clone_from(&number);
                if kind == Webex {
                    // Left to go by the number and the time, as the others must.
                    past.extra.insert("scheduledMeetingId".into(), json!(null));
                }
                past.participants =
                    vec![Participant::new("Came", Some("came@example.com"), past.start, past.end)];
            }
        }
        let outcomes =
            || rig.rows("SELECT outcome FROM planned_vs_held ORDER BY starts_at").join(" ");
        rig.fail_always(Fault::status(400), lists_history);
        rig.exits(3, "sync");
        assert_eq!(outcomes(), "unknown unknown unknown unknown unknown upcoming");
        assert_eq!(rig.count("absent_invitees"), 0);

        rig.mend();
        rig.set("sync.since", stamp(first + TimeDelta::hours(12)));
        rig.sync();
        assert_eq!(outcomes(), "unknown held no_show no_show unknown upcoming");
        assert_eq!(rig.rows("SELECT email, guests FROM absent_invitees"), ["absent@example.com|0"]);
    }
}

#[test]
fn a_filter_on_user_or_date_scans_no_large_table() {
    let rig = Rig::synced(solo(BlueJeans, 1, 1, 1));
    for (view, date) in [
        ("upcoming_meetings", "starts_at"),
        ("usage_daily", "day"),
        ("attendance", "started_at"),
        ("planned_vs_held", "starts_at"),
        ("absent_invitees", "starts_at"),
        ("recording_links", "recorded_at"),
        ("storage_per_user", "user_id"),
        ("freshness", "user_id"),
    ] {
        for filter in [
            "user_id = 1".into(),
            "host_email = 'a'".into(),
            format!("{date} BETWEEN '2026-01-01' AND '2026-01-02'"),
        ] {
            let plan = rig.rows(&format!("EXPLAIN QUERY PLAN SELECT * FROM {view} WHERE {filter}"));
            // Going through the users, `u`, is how a date is looked up.
            let scans = |step: &String| {
                step.split_once("SCAN ").is_some_and(|(_, table)| {
                    !table.starts_with(view) && table.split(' ').next() != Some("u")
                })
            };
            assert!(!plan.iter().any(scans), "{view} where {filter}: {plan:#?}");
        }
    }
}

#[test]
fn each_query_in_the_manual_returns_rows() {
    let rig = Rig::synced(Spec { history: 40, days: 25, ..Spec::default() });
    let manual = include_str!("../../docs/reporting.md");
    let queries: Vec<_> =
        manual.split("```sql\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    assert!(queries.len() >= 10);
    for query in queries {
        assert!(!rig.rows(query).is_empty(), "{query}");
    }
}
