//! Each call of the BlueJeans OAuth guide, from the command line.

use std::os::unix::fs::MetadataExt;

use meetsync::sandbox::Case;

use crate::harness::*;

/// A synced user in Paris, and the flag that names them.
fn parisian() -> (Rig, String) {
    let rig = Rig::new(solo(BlueJeans, 2, 6, 0));
    rig.world().users[0].timezone = "Europe/Paris".into();
    rig.import();
    rig.sync();
    let user = format!("--user {}", rig.email(0));
    (rig, user)
}

fn is_write(request: &Request) -> bool {
    request.is_api() && request.method != "GET"
}

#[test]
fn a_meeting_is_created_updated_and_cancelled_and_the_tables_follow_at_once() {
    let (rig, user) = parisian();
    let line = "meetings create --title Plan --start '2030-07-01 09:00' --duration 45m --invite \
                a@example.com b@example.com";
    let created = rig.json(&format!("{line} {user}"));
    assert_eq!(
        [&created["starts_at"], &created["ends_at"], &created["timezone"]],
        ["2030-07-01T07:00:00Z", "2030-07-01T07:45:00Z", "Europe/Paris"]
    );
    rig.assert_mirrored();

    let id = text(&created["source_id"]);
    rig.world().users[0].meetings[2].extra.insert("novelty".into(), json!({"kept": true}));
    let passcode = rig.world().users[0].meetings[2].passcode.clone();
    let updated = rig.json(&format!(
        "meetings update {id} --start 2030-07-02T10:00:00Z --invite \
        c@example.com --uninvite A@example.com {user}"
    ));
    assert_eq!([&updated["title"], &updated["ends_at"]], ["Plan", "2030-07-02T10:45:00Z"]);
    assert_eq!(updated["invitees"], json!(["b@example.com", "c@example.com"]));
    let stored = rig.world().users[0].meetings[2].clone();
    assert_eq!((&stored.extra["novelty"], stored.passcode), (&json!({"kept": true}), passcode));
    rig.assert_mirrored();

    assert_has(&rig.exits(2, &format!("meetings cancel {id} {user}")), "--yes");
    rig.ok(&format!("meetings cancel {id} --yes {user}"));
    assert_eq!(rig.count("scheduled_meetings WHERE deleted_at NOT NULL"), 1);
    rig.assert_mirrored();
    assert_eq!(rig.count_requests(|request| request.param("email").as_deref() == Some("true")), 0);
    let requests = rig.requests(|| rig.ok(&format!("{line} --send-email {user}")));
    assert_eq!(requests[0].param("email").as_deref(), Some("true"));
}

#[test]
fn a_time_that_could_mean_two_things_is_refused_with_the_reason() {
    let (rig, user) = parisian();
    for (start, reason) in [
        ("2030-03-31 02:30", "skips it"),
        ("2030-10-27 02:30", "happen twice"),
        ("03/04/2030 09:00", "day first"),
        ("2030-07-01", "not a date and time"),
    ] {
        assert_has(
            &rig.exits(2, &format!("meetings create --title T --start '{start}' {user}")),
            reason,
        );
    }
    assert_eq!(rig.count_requests(is_write), 0);
    let created = rig.json(&format!(
        "meetings create --title T --start '2030-03-31 02:30' --timezone Asia/Tokyo {user}"
    ));
    assert_eq!(created["starts_at"], "2030-03-30T17:30:00Z");
}

#[test]
fn a_create_whose_outcome_is_unknown_is_not_sent_again() {
    let (rig, user) = parisian();
    rig.fail(1, Fault::LoseReply, is_write);
    assert_has(
        &rig.exits(1, &format!("meetings create --title T --start '2030-07-01 09:00' {user}")),
        "outcome is unknown",
    );
    assert_eq!(rig.world().users[0].meetings.len(), 3);
}

#[test]
fn a_write_that_the_grant_does_not_allow_is_refused_before_it_is_sent() {
    let rig = Rig::new(solo(BlueJeans, 1, 0, 0));
    Browser::connect(&rig.daemon(), BlueJeans, &rig.email(0));
    let id = rig.world().users[0].meetings[0].id;
    let lines = [
        format!("meetings update {id} --title T"),
        format!("meetings cancel {id} --yes"),
        "room update --title T".into(),
        "meetings create --title T --start 2030-01-01T09:00:00Z".into(),
    ];
    for line in lines {
        let said = rig.exits(1, &format!("{line} --user {}", rig.email(0)));
        assert_has(&said, "modify_meetings");
        assert_has(&said, "/connect/bluejeans");
    }
    assert_eq!(rig.count_requests(is_write), 0);
}

#[test]
fn passcodes_show_only_on_request() {
    let (rig, user) = parisian();
    let (meeting, secrets) = {
        let world = rig.world();
        (world.users[0].meetings[0].clone(), world.secrets())
    };
    let id = meeting.id;
    for (line, shows) in [
        ("meetings list".into(), meeting.title.as_str()),
        ("meetings list --json".into(), &meeting.number),
        (format!("meetings invitation {id}"), &meeting.number),
        (format!("meetings invitation {id} --format html"), "</"),
        (format!("meetings invitation {id} --format ics"), "BEGIN:VCALENDAR\r\n"),
        (format!("meetings dial-in {id}"), "+1"),
        ("room show".into(), "meeting number"),
    ] {
        let has_secret = |text: &str| secrets.iter().any(|secret| text.contains(secret));
        let plain = rig.ok(&format!("{line} {user}"));
        assert_has(&plain, shows);
        assert!(
            !has_secret(&plain) && has_secret(&rig.ok(&format!("{line} {user} --show-passcodes"))),
            "{line}"
        );
    }
}

#[test]
fn history_room_and_enterprise() {
    let (rig, user) = parisian();
    let host = rig.world().users[0].clone();
    let number = &host.history[0].number;
    let listed = |line: &str| rig.json(&format!("{line} {user}")).as_array().unwrap().len();
    assert_eq!(listed("meetings history"), 6);
    assert_eq!(
        listed(&format!("meetings history --number {number}")),
        host.history.iter().filter(|past| past.number == *number).count()
    );
    assert_eq!(rig.json(&format!("enterprise show {user}"))["enterprise_id"], host.account);

    rig.world().users[0].room_extra.insert("novelty".into(), json!(1));
    rig.ok(&format!("room update --title Lounge {user}"));
    let room = rig.json(&format!("room show --show-passcodes {user}"));
    assert_eq!(
        [&room["title"], &room["meeting_number"], &room["passcode"]],
        ["Lounge", &host.room_number, &host.room_passcode]
    );
    assert_eq!(rig.world().users[0].room_extra["novelty"], 1);
}

#[test]
fn an_application_is_registered_and_its_secret_regenerated() {
    for case in [Case::Snake, Case::Camel] {
        let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
        rig.set("bluejeans.client_id", "");
        rig.world().options.registration_case = case;
        let token = rig.world().admin_token.clone();
        let admin = format!("--user-id {}", rig.world().users[0].id);
        rig.write("token", format!("{token}\r\n"));
        assert_has(
            &rig.exits(2, &format!("app register {admin} --secret-file secret")),
            "MEETSYNC_ADMIN_TOKEN",
        );
        assert_has(
            &rig.exits(
                1,
                &format!("app register {admin} --token-file token --secret-file no/such/dir"),
            ),
            "nothing was sent",
        );
        assert_eq!(rig.world().stats.requests, 0);

        let said = rig.ok(&format!("app register {admin} --token-file token --secret-file secret"));
        let first = rig.world().applications[0].clone();
        assert!(said.contains(&first.client_id) && !said.contains(&first.client_secret));
        assert_eq!(
            (rig.read("secret").trim(), rig.path("secret").metadata().unwrap().mode() & 0o777),
            (&*first.client_secret, 0o600)
        );
        assert!(first.redirect_urls[0].ends_with("/callback/bluejeans"));

        let mut regenerate = rig.command(&format!(
            "app regenerate-secret {admin} --client-id {} --secret-file secret",
            first.client_id
        ));
        expect(1, regenerate.env("MEETSYNC_ADMIN_TOKEN", "wrong").output().unwrap());
        assert_eq!(rig.read("secret").trim(), first.client_secret);
        regenerate.env_clear().stdin(std::fs::File::open(rig.path("token")).unwrap());
        expect(0, regenerate.output().unwrap());
        assert_eq!(rig.read("secret").trim(), rig.world().applications[0].client_secret);
        assert_ne!(rig.read("secret").trim(), first.client_secret);
    }
}

#[test]
fn an_update_warns_of_what_may_not_have_been_meant() {
    let (rig, user) = parisian();
    let line = "meetings create --title T --start '2030-07-01 09:00' --timezone Asia/Tokyo";
    let id = text(&rig.json(&format!("{line} {user}"))["source_id"]);
    let update = |flags| rig.exits(0, &format!("meetings update {id} {flags} {user}"));
    assert_has(&update("--start '2030-07-02 09:00'"), "with --timezone Asia/Tokyo");
    assert_has(&update("--uninvite nobody@example.com"), "nobody@example.com was not invited");
    assert!(!update("--start 2030-07-02T09:00:00Z").contains("warning"));
}

#[test]
fn dial_in_numbers_are_chosen_by_a_countrys_code_or_name() {
    let (rig, user) = parisian();
    let id = rig.world().users[0].meetings[0].id;
    let countries = |flag| {
        let reply = rig.json(&format!("meetings dial-in {id} {flag} {user}"));
        let numbers = reply["numbers"].as_array().unwrap();
        numbers.iter().map(|number| text(&number["country"])).collect::<Vec<_>>()
    };
    assert_eq!(countries(""), ["United States", "United Kingdom"]);
    assert_eq!(countries("--country gb"), ["United Kingdom"]);
    assert_eq!(countries("--country 'United States'"), ["United States"]);
    assert!(countries("--country zz").is_empty());
}
