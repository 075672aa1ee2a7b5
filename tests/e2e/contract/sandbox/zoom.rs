//! Every Zoom call, checked against `openapi.json`.

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::{Months, TimeDelta, Utc};
use meetsync::sandbox::Kind::Zoom;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde_json::json;

use super::{CALLBACK, Session, rows};

/// The worked example of RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

pub fn segment(uuid: &str) -> String {
    if uuid.contains('/') { encode(&encode(uuid)) } else { encode(uuid) }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn consent_needs_pkce_and_ends_the_earlier_grant() {
    let mut session = Session::checked(Zoom);
    let authorize = format!(
        "/oauth/authorize?response_type=code&client_id={}&redirect_uri={CALLBACK}&state=s\
         &code_challenge={CHALLENGE}&code_challenge_method=S256",
        session.credentials().0
    );
    assert_eq!(session.choose(&authorize, "Deny")["state"], "s");
    let exchange = |verifier: &str| {
        let code = session.choose(&authorize, "Allow")["code"].clone();
        session.grant(json!({
            "grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK, "code_verifier": verifier,
        }))
    };
    assert_eq!(exchange(&"x".repeat(43)).json["error"], "invalid_grant");
    let tokens = exchange(VERIFIER).json;
    assert_eq!(session.get("/users/me").json["code"], 124);
    session.tokens = tokens;
    assert_eq!(session.get("/users/me").status, 200);
    let token = json!({ "token": session.token("access_token") });
    assert_eq!(session.as_client(session.bare(Method::POST, "/oauth/revoke"), token).status, 200);
    assert!(!session.sandbox.world().has_grant(session.user));
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_instances_of_meetings_and_the_room_are_all_of_history() {
    let session = Session::checked(Zoom);
    let mut numbers = vec![session.get("/users/me").json["pmi"].clone()];
    for meeting in rows(&session.get("/users/me/meetings?type=scheduled").json["meetings"]) {
        let path = format!("/meetings/{}?show_previous_occurrences=true", meeting["id"]);
        numbers.push(session.get(&path).json["id"].clone());
    }
    let mut found = BTreeSet::new();
    for number in numbers {
        let instances = session.get(&format!("/past_meetings/{number}/instances")).json;
        for instance in instances["meetings"].as_array().into_iter().flatten() {
            let path = format!("/past_meetings/{}", segment(instance["uuid"].as_str().unwrap()));
            found.insert(session.get(&path).json["uuid"].as_str().unwrap().to_owned());
            assert_eq!(session.get(&format!("{path}/participants")).status, 200);
        }
    }
    let history = session.sandbox.world().users[session.user].history.clone();
    assert_eq!(found, history.into_iter().map(|past| past.id).collect());
    let with_slash = found.iter().find(|uuid| uuid.starts_with("//")).unwrap();
    assert_eq!(session.get(&format!("/past_meetings/{}", encode(with_slash))).status, 404);
}

#[test]
#[ignore = "needs the vendors' documents"]
fn page_tokens_expire_and_long_ranges_are_cut() {
    let session = Session::checked(Zoom);
    let second_page = || {
        let first = session.get("/users/me/meetings?page_size=6").json;
        let token = first["next_page_token"].as_str().unwrap();
        session.get(&format!("/users/me/meetings?page_size=6&next_page_token={token}")).json
    };
    let last = second_page();
    assert_eq!((rows(&last["meetings"]).len(), &last["next_page_token"]), (4, &json!("")));
    session.sandbox.world().options.page_token_lifetime = Duration::ZERO;
    assert_eq!(second_page()["code"], 300);

    let today = Utc::now().date_naive();
    let list = session.get(&format!("/users/me/recordings?from=2020-01-01&to={today}")).json;
    assert_eq!(list["from"], json!(today - Months::new(1)));
    assert!((1..20).contains(&rows(&list["meetings"]).len()));
}

#[test]
#[ignore = "needs the vendors' documents"]
fn downloads_need_the_token_and_storage_refuses_it() {
    let session = Session::checked(Zoom);
    session.sandbox.world().users[session.user].recordings[0].files[1].ready = false;
    let recordings = session.sandbox.world().users[session.user].recordings.clone();
    let files = |uuid| {
        session.get(&format!("/meetings/{}/recordings", segment(uuid))).json["recording_files"]
            .take()
    };
    assert!(recordings.iter().filter(|it| files(&it.id)[2]["file_type"] == "TIMELINE").count() > 0);

    let listed = files(&recordings[0].id);
    assert_eq!(listed[1]["file_type"], "");
    assert_ne!(listed[0]["download_url"], files(&recordings[0].id)[0]["download_url"]);
    let download = || session.bare(Method::GET, listed[0]["download_url"].as_str().unwrap());
    let refused = session.send(download());
    assert!(refused.status == 200 && refused.bytes.starts_with(b"<!DOCTYPE"));
    let redirect = session.send(download().bearer_auth(session.token("access_token")));
    let stored = || session.bare(Method::GET, redirect.location());
    assert_eq!(session.send(stored().bearer_auth(session.token("access_token"))).status, 400);
    assert_eq!(session.send(stored()).bytes, recordings[0].files[0].bytes());
}

#[test]
#[ignore = "needs the vendors' documents"]
fn age_plans_scopes_and_the_daily_limit_have_their_own_errors() {
    let session = Session::checked(Zoom);
    let (user, long_ago) = (session.user, Utc::now() - TimeDelta::days(400));
    let mut world = session.sandbox.world();
    let (past, meeting) = (world.add_past(user, long_ago), world.add_meeting(user, long_ago));
    let past = format!("/past_meetings/{}", segment(&world.users[user].history[past].id));
    let meeting = format!("/meetings/{}", world.users[user].meetings[meeting].id);
    drop(world);

    assert_eq!(session.get(&meeting).json["code"], 3001);
    assert_eq!(session.get(&past).json["code"], 12702);
    session.sandbox.world().users[user].free_plan = true;
    assert_eq!(session.get(&past).json["code"], 200);
    session.sandbox.world().users[user].withheld_scopes = vec!["meeting:read:past_meeting".into()];
    assert_eq!(session.get(&past).json["code"], 4711);
    session.sandbox.world().options.daily_limit = Some(0);
    assert!(session.get(&past).json["message"].as_str().unwrap().contains("daily"));
}
