//! The client against input that we did not write, and its requests against the descriptions.
//!
//! These read `$MEETSYNC_VENDOR_DOCS`, which is not ours to commit, so they run only on request.

use crate::contract::description::{capture, check_request, example};
use crate::harness::*;

#[test]
#[ignore = "needs the vendors' documents"]
fn every_request_that_we_make_fits_the_descriptions() {
    let rig = Rig::new(Spec::default());
    (rig.world().options.page_cap, rig.world().options.participants_in_list) = (3, false);
    let daemon = rig.daemon();
    Browser::connect(&daemon, BlueJeans, &rig.email(0));
    drop(daemon);
    rig.import();
    rig.sync();
    let host = rig.world().users[0].clone();
    let zoom_recording = rig.world().users[2].recordings[0].id.clone();
    let id = host.meetings[0].id;
    for line in [
        "meetings create --title T --start 2030-01-01T09:00:00Z --invite a@example.com --send-email".into(),
        format!("meetings update {id} --title U"),
        format!("meetings invitation {id} --format ics"),
        format!("meetings dial-in {id}"),
        format!("meetings dial-in {id} --country US"),
        format!("meetings cancel {id} --yes --send-email --message Sorry"),
        format!("meetings history --number {}", host.room_number),
        "room update --title R".into(),
        "users remove".into(),
    ] {
        rig.ok(&format!("{line} --user {}", host.email));
    }
    rig.ok(&format!("recordings link {zoom_recording}"));
    rig.write("token", rig.world().admin_token.clone());
    let admin = format!("--user-id {} --token-file token --secret-file secret", host.id);
    let client = text(&rig.json(&format!("app register {admin}"))["client_id"]);
    rig.ok(&format!("app regenerate-secret {admin} --client-id {client}"));
    for mut request in rig.world().log.clone() {
        // The tests' own way of pressing Allow.
        request.query = request.query.split("&sandbox_user").next().unwrap().into();
        assert_eq!(check_request(&request), Ok(()), "{} {}", request.method, request.path);
    }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_captured_replies_are_read_correctly() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    let (user, meeting) = (
        capture("bluejeans/captured-user.json"),
        capture("bluejeans/captured-scheduled-meeting.json"),
    );
    rig.sandbox.intercept(move |request, world| match request.path.ends_with(&world.users[0].id) {
        true => Some(Fault::json(200, user.clone())),
        false => lists_schedule(request).then(|| Fault::json(200, json!([meeting]))),
    });
    rig.import();
    rig.ok("sync");
    assert_eq!(
        rig.value("SELECT email, name, timezone, created_at FROM users"),
        "user@example.com|Redacted Redacted|US/Pacific|2020-09-20T13:41:36Z"
    );
    let sql = "SELECT source_id, meeting_number, title, starts_at, ends_at, timezone, rrule,
               deleted_at,
               json_extract(raw, '$.attendeePasscode'), json_extract(raw, '$.sequenceNumber')
               FROM scheduled_meetings";
    assert_eq!(
        rig.value(sql),
        "90000001|100000001|Redacted \
         title|2021-07-14T20:39:12Z|2021-07-14T21:39:12Z|America/New_York|~|~|~|0"
    );
    assert_eq!((rig.count("occurrences"), rig.count("invitees")), (1, 0));
}

/// Answers every call with the description's own example, as a single page.
fn served_from_examples(kind: Kind) -> Rig {
    let rig = Rig::new(solo(kind, 0, 0, 0));
    rig.sandbox.intercept(move |request, _| {
        if !request.is_api() {
            return None;
        }
        let mut body = example(kind, &request.method, &request.path);
        if request.param("pageNumber") > Some("1".into()) {
            body = json!([]);
        }
        if let Some(page) = body.as_object_mut() {
            page.retain(|key, _| !["next_page_token", "from", "to"].contains(&key.as_str()));
        }
        Some(Fault::json(200, body))
    });
    rig.import();
    rig
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_bluejeans_examples_are_read() {
    let rig = served_from_examples(BlueJeans);
    rig.ok("sync");
    assert_eq!(
        rig.value("SELECT source_id, meeting_number, participant_count FROM meeting_history"),
        "meetingGuid|meetingNumericId|2"
    );
    assert_eq!(
        rig.value("SELECT DISTINCT name, device, is_moderator FROM participants"),
        "endpointName|Carmel|1"
    );
    assert_eq!(
        rig.value(
            "SELECT r.title, meeting_id, f.source_id, f.status FROM recordings r
        JOIN recording_files f"
        ),
        "recordingName|1|7|processing"
    );
    assert_eq!(rig.value("SELECT meeting_number FROM scheduled_meetings"), "numericMeetingId");
    for (line, shows) in [
        ("meetings invitation 1 --format html", "HTML"),
        ("meetings dial-in 1", "countryName"),
        ("room show", "numericMeetingId"),
        ("enterprise show", "6"),
    ] {
        assert_has(&rig.ok(&format!("{line} --user emailId")), shows);
    }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_zoom_examples_are_read() {
    let rig = served_from_examples(Zoom);
    rig.ok("sync");
    assert_eq!(
        rig.value("SELECT source_id, name, room_number FROM users"),
        "zJKyaiAyTNC-MWjiWC18KQ|Jill Chill|3542471135"
    );
    assert_eq!(
        rig.value(
            "SELECT source_id, title, instr(raw, 'zak=') + instr(raw, '123456\"')
        FROM scheduled_meetings"
        ),
        "97763643886|My Meeting|0"
    );
    assert_eq!(
        rig.value("SELECT starts_at, ends_at FROM occurrences"),
        "2022-03-25T07:46:00Z|2022-03-25T08:46:00Z"
    );
    assert_eq!(
        rig.rows("SELECT kind, size_bytes, link_needs_token FROM recording_files"),
        ["video|7220|1", "audio|65536|1"]
    );
    assert_eq!(rig.count("recordings WHERE raw LIKE '%981651%' OR raw LIKE '%example-token%'"), 0);
}
