//! Replies of the live Zoom, from the vendors' documents, served on loopback.

use serde_json::Value;

use crate::contract::description::read;
use crate::harness::*;

const BROKEN_OUT: &str = "brokenout==";
const NOT_READY: &str = "notready==";

fn real(name: &str, base: &str) -> Value {
    serde_json::from_str(&read(&format!("zoom/real/{name}.json")).replace("{BASE}", base)).unwrap()
}

fn with(mut reply: Value, key: &str, value: impl Into<Value>) -> Value {
    reply[key] = value.into();
    reply
}

fn recordings(base: &str) -> Vec<Value> {
    let listed = ["recordings", "recordings-unfinished"]
        .map(|name| real(name, base)["meetings"].as_array().unwrap().clone());
    [listed.concat(), vec![real("recording-with-summaries", base)]].concat()
}

/// The captures come from several accounts, so only ids and dates are fitted to the request.
fn answer(request: &Request, base: &str, recordings: &[Value]) -> Fault {
    let decode =
        |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    let path: Vec<_> = request.path.split('/').skip(2).map(|part| decode(&decode(part))).collect();
    let (real, room) = (|name| real(name, base), "5550001111");
    let held = real("past-meeting");
    let body = match path.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["users", "me"] => real("user"),
        ["users", "me", "meetings"] => {
            let mut list = real("meetings");
            list["meetings"].as_array_mut().unwrap().push(real("meeting-personal-room"));
            list
        }
        ["meetings", "5550002222"] => {
            with(real("meeting-personal-room"), "host_id", real("user")["id"].clone())
        }
        ["meetings", id] => with(real("meeting"), "id", id),
        ["users", "me", "recordings"] => {
            let [from, to] = ["from", "to"].map(|name| request.param(name).unwrap());
            let within = recordings.iter().filter(|recording| {
                (&*from..=&*to).contains(&&text(&recording["start_time"])[..10])
            });
            with(
                with(
                    with(real("recordings-empty"), "meetings", within.cloned().collect::<Vec<_>>()),
                    "from",
                    from,
                ),
                "to",
                to,
            )
        }
        ["meetings", uuid, "recordings"] => {
            recordings.iter().find(|recording| recording["uuid"] == uuid).unwrap().clone()
        }
        ["past_meetings", id, "instances"] => {
            let uuids = [held["uuid"].clone(), BROKEN_OUT.into(), NOT_READY.into()];
            json!({"meetings": uuids.iter().filter(|_| id == room).map(|uuid| json!({"uuid": uuid})).collect::<Vec<_>>()})
        }
        ["past_meetings", uuid] => with(held, "uuid", uuid),
        ["past_meetings", NOT_READY, "participants"] => {
            return Fault::json(404, real("participants-not-ready"));
        }
        ["past_meetings", BROKEN_OUT, "participants"]
            if request.param("next_page_token").is_some() =>
        {
            json!({"total_records": 432, "next_page_token": "", "participants": []})
        }
        ["past_meetings", BROKEN_OUT, "participants"] => real("participants-breakout-rooms"),
        ["past_meetings", _, "participants"] => real("participants"),
        _ => return Fault::status(400),
    };
    Fault::json(200, body)
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_live_services_replies_sync_into_the_right_rows() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let base = rig.sandbox.url();
    let (served, captured) = (base.clone(), recordings(&base));
    let listed = captured.clone();
    rig.sandbox
        .intercept(move |request, _| request.is_api().then(|| answer(request, &served, &listed)));
    rig.set("sync.since", "2021-01-01");
    rig.import();
    // The one failure is the old meeting whose participants are "not ready".
    assert_has(&rig.exits(3, "sync"), NOT_READY);

    assert_eq!(
        rig.value("SELECT email, licence, timezone FROM users"),
        "pce48b290@example.com|basic|Africa/Nairobi"
    );
    assert_eq!(rig.count("scheduled_meetings"), 7);
    assert_eq!(rig.count("scheduled_meetings WHERE starts_at = '2026-05-14T10:00:00Z' AND ends_at = '2026-05-14T10:30:00Z'"), 6);
    let sql = "SELECT duration_seconds, (SELECT count(*) FROM participants WHERE meeting_id = h.id) FROM meeting_history h ORDER BY 2";
    assert_eq!(rig.rows(sql), ["4481|0", "4481|55", "4481|294"]);
    // Breakout rooms overlap the main one, and no second counts twice.
    assert_eq!(rig.count("attendance WHERE attended_seconds > strftime('%s', last_left_at) - strftime('%s', first_joined_at)"), 0);
    let files: usize = captured
        .iter()
        .map(|recording| recording["recording_files"].as_array().unwrap().len())
        .sum();
    assert_eq!((rig.count("recordings"), rig.count("recording_files")), (41, files));
    assert_eq!(
        (
            rig.count("recordings WHERE status = 'processing'"),
            rig.count("recording_files WHERE kind = 'summary'")
        ),
        (1, 2)
    );
    for (path, bytes) in rig.files("data") {
        assert!(!String::from_utf8_lossy(&bytes).contains("SEKRET"), "{path:?}");
    }
    let second = rig.command("sync --full --json").output().unwrap().stdout;
    assert_eq!(serde_json::from_slice::<Value>(&second).unwrap()["rows_changed"], 0);
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_live_services_users_and_refusal_are_understood_for_an_account() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let base = rig.sandbox.url();
    let account =
        "\n[zoom.account]\nid = \"a1\"\nclient_id = \"c1\"\nclient_secret = \"made-up\"\n";
    rig.write("config.toml", rig.read("config.toml") + account);
    rig.fail_always(Fault::json(400, real("token-wrong-account-id", &base)), |request| {
        request.field("account_id").is_some()
    });
    assert_has(&rig.exits(1, "check"), "zoom.account.id");

    let users = real("account-users", &base);
    let expected: Vec<_> = users["users"]
        .as_array()
        .unwrap()
        .iter()
        .map(|user| format!("{}|account", text(&user["email"])))
        .collect();
    rig.sandbox.intercept(move |request, _| {
        Some(Fault::json(
            200,
            match (request.path.as_str(), request.param("status").as_deref()) {
                ("/oauth/token", _) => json!({"access_token": "a1", "expires_in": 3600}),
                ("/v2/users", Some("active")) => users.clone(),
                _ => json!({"total_records": 0}),
            },
        ))
    });
    rig.ok("sync");
    assert_eq!(rig.rows("SELECT email, connection FROM users ORDER BY id"), expected);
}
