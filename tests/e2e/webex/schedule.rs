//! Series, occurrences and invitees.

use chrono::TimeDelta;
use meetsync::sandbox::{Recurrence, Repeat};

use crate::harness::*;

/// One user with one daily series in New York, which began so many days and an hour ago.
fn daily_series(days: i64, count: Option<u32>) -> Rig {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    rig.world().add_meeting(0, hours_ago(24 * days + 2));
    rig.world().users[0].meetings[0].recurrence =
        Some(Recurrence { count, ..Recurrence::new(Repeat::Daily) });
    rig
}

#[test]
fn occurrences_are_webexs_own_and_keep_their_local_time_all_year() {
    let rig = daily_series(10, None);
    rig.sync();
    assert_eq!(
        rig.value("SELECT rrule, timezone, parent_source_id FROM scheduled_meetings"),
        "FREQ=DAILY;INTERVAL=1|~|~"
    );
    assert!(rig.count("occurrences") >= 375);
    assert_eq!(rig.value("SELECT count(DISTINCT time(starts_at)) FROM occurrences"), "2");
}

#[test]
fn a_move_a_deletion_an_invitee_and_a_cancellation_each_show_at_the_next_sync() {
    let rig = daily_series(2, Some(20));
    rig.world().add_meeting(0, days_ago(-5));
    rig.sync();
    let planned: Vec<_> =
        rig.world().users[0].meetings[0].occurrences().map(|it| it.planned).collect();
    let moved_to = planned[6] + TimeDelta::hours(5);
    {
        let series = &mut rig.world().users[0].meetings[0];
        series.invitees.push("new@example.com".into());
        let rule = series.recurrence.as_mut().unwrap();
        rule.moved.push((planned[6], moved_to));
        rule.deleted.push(planned[9]);
    }
    rig.sync();
    let at = |time| rig.count(&format!("occurrences WHERE starts_at = '{}'", stamp(time)));
    assert_eq!([planned[6], moved_to, planned[9]].map(at), [0, 1, 0]);
    assert_eq!(rig.count("invitees WHERE email = 'new@example.com'"), 1);

    rig.world().users[0].meetings.iter_mut().for_each(|meeting| meeting.cancelled = true);
    rig.sync();
    assert_eq!(
        (
            rig.count("scheduled_meetings WHERE deleted_at IS NOT NULL"),
            rig.count("upcoming_meetings")
        ),
        (2, 0)
    );
}

#[test]
fn a_series_whose_invitees_are_refused_keeps_them_and_still_changes() {
    let rig = daily_series(2, Some(20));
    rig.world().users[0].meetings[0].invitees = vec!["kept@example.com".into()];
    rig.sync();
    for (status, index) in [(400, 6), (403, 7), (404, 8)] {
        {
            let series = &mut rig.world().users[0].meetings[0];
            let planned = series.occurrences().nth(index).unwrap().planned;
            series.title = format!("Renamed under {status}");
            series
                .recurrence
                .as_mut()
                .unwrap()
                .moved
                .push((planned, planned + TimeDelta::hours(5)));
        }
        rig.fail_always(Fault::json(status, json!({"message": "No"})), |request| {
            request.path.ends_with("/meetingInvitees")
        });
        assert_has(&rig.exits(3, "sync"), "listing invitees");
        rig.assert_mirrored();
    }
    rig.mend();
    rig.sync();
    assert_eq!(rig.count("sync_failures"), 0);
}

#[test]
fn a_meeting_booked_in_the_personal_room_is_a_row_of_its_own() {
    let rig = Rig::imported(solo(Webex, 0, 0, 0));
    let id = {
        let mut world = rig.world();
        world.add_meeting(0, days_ago(-2));
        let host = &mut world.users[0];
        host.meetings[0].number.clone_from(&host.room_number);
        host.meetings[0].invitees.clear();
        host.occurrence_id(&host.meetings[0], &host.meetings[0].occurrences().next().unwrap())
    };
    let requests = rig.requests(|| rig.sync());
    assert!(requests.iter().all(|request| !request.path.ends_with("/meetingInvitees")));
    assert_eq!(
        rig.value("SELECT source_id, rrule, parent_source_id FROM scheduled_meetings"),
        format!("{id}|~|~")
    );
    rig.world().users[0].meetings[0].cancelled = true;
    rig.sync();
    assert_eq!(rig.count("scheduled_meetings WHERE deleted_at IS NOT NULL"), 1);
}

#[test]
fn a_series_that_ran_out_is_retired_and_costs_nothing_more() {
    let rig = daily_series(40, Some(3));
    rig.world().add_meeting(0, hours_ago(20));
    rig.sync();
    assert_eq!(
        rig.count("scheduled_meetings WHERE retired_at IS NOT NULL AND deleted_at IS NULL"),
        2
    );
    assert_eq!(rig.requests(|| rig.sync()).len(), 4);
    assert_eq!(rig.count("occurrences"), 4);
}

#[test]
fn a_year_that_is_refused_is_asked_for_in_parts() {
    let rig = Rig::imported(solo(Webex, 3, 0, 0));
    rig.world().options.webex.schedule_window = Some(TimeDelta::days(30));
    rig.sync();
    rig.world().users[0].meetings[0].title = "Renamed".into();
    rig.sync();
}

#[test]
fn a_meeting_is_matched_to_the_occurrence_that_webex_names_however_far_off() {
    let rig = daily_series(6, Some(3));
    {
        let mut world = rig.world();
        let series = world.users[0].meetings[0].clone();
        let planned: Vec<_> = series.occurrences().collect();
        // Held at the third's time, but for the first; and then started once more.
        for minutes in [0, 60] {
            let index = world.add_past(0, planned[2].start + TimeDelta::minutes(minutes));
            let named = world.users[0].occurrence_id(&series, &planned[0]);
            let past = &mut world.users[0].history[index];
            past.number.clone_from(&series.number);
            past.extra.insert("scheduledMeetingId".into(), named.into());
        }
    }
    rig.sync();
    assert_eq!(
        rig.rows("SELECT outcome FROM planned_vs_held ORDER BY starts_at"),
        ["held", "no_show", "no_show"]
    );
}

#[test]
fn only_what_the_user_hosts_is_stored() {
    let rig = Rig::new(spec(Webex));
    let (guest, host) = (rig.email(0), rig.email(1));
    {
        let colleague = &mut rig.world().users[1];
        colleague.meetings.iter_mut().for_each(|it| it.invitees = vec![guest.clone()]);
        for past in &mut colleague.history {
            past.participants.last_mut().unwrap().email = Some(guest.clone());
        }
    }
    let token = rig.world().issue_refresh_token(0);
    rig.write("tokens.csv", format!("provider,refresh_token\nwebex,{token}\n"));
    rig.ok("users import tokens.csv");
    rig.ok("sync");
    let tables = ["scheduled_meetings", "meeting_history", "recordings"];
    assert_eq!(tables.map(|table| rig.count(table)), [4, 12, 3]);
    assert_eq!(
        rig.count(&format!("meeting_history WHERE json_extract(raw, '$.hostEmail') = '{host}'")),
        0
    );
    assert_eq!(rig.count("sync_failures"), 0);
}

#[test]
fn a_meeting_handed_to_another_host_is_no_longer_the_users() {
    let rig = Rig::synced(solo(Webex, 2, 0, 0));
    let others = json!({"hostUserId": "someone else", "hostEmail": "else@example.com"});
    rig.world().users[0].meetings[1].extra = others.as_object().unwrap().clone();
    let id = {
        let host = &rig.world().users[0];
        host.series_id(&host.meetings[1])
    };
    rig.fail_always(Fault::json(200, json!({"items": []})), |request| {
        request.param("meetingType").as_deref() == Some("scheduledMeeting")
    });
    rig.ok("sync");
    assert_eq!(rig.count(&format!("scheduled_meetings WHERE source_id = '{id}' AND coalesce(deleted_at, retired_at) IS NULL")), 0);
    assert_eq!(rig.count("sync_failures"), 0);
}
