//! Every BlueJeans call, checked against `swagger.yaml`.

use std::time::Duration;

use meetsync::sandbox::{Case, Kind::BlueJeans, LinkExpiry, LinkField};
use reqwest::Method;
use serde_json::json;

use super::{CALLBACK, Session, rows};

#[test]
#[ignore = "needs the vendors' documents"]
fn consent_gives_a_grant_limited_to_its_scopes() {
    let mut session = Session::checked(BlueJeans);
    let id = session.credentials().0;
    let authorize = format!(
        "/oauth2/authorize?clientId={id}&redirectUri={CALLBACK}&state=s&scope=user_info&responseType=code"
    );
    let snake_case = session.bare(Method::GET, &authorize.replace("clientId", "client_id"));
    assert_eq!(session.send(snake_case).status, 400);
    let denial = session.choose(&authorize, "Deny");
    assert_eq!((&*denial["error"], denial.get("state")), ("401", None));

    let code = session.choose(&authorize, "Allow")["code"].clone();
    let exchange =
        json!({ "grant_type": "authorization_code", "code": code, "redirectUri": CALLBACK });
    session.tokens = session.grant(exchange.clone()).json;
    assert_eq!(session.grant(exchange).status, 401);
    assert_eq!(session.get("").status, 200);
    assert_eq!(session.get("/enterprise_profile").status, 200);
    assert_eq!(session.get("/scheduled_meeting").status, 401);

    session.tokens = session.refresh(session.token("refresh_token")).json;
    let revoke = format!("/oauth2/token?access_token={}", session.token("access_token"));
    assert_eq!(session.as_client(session.bare(Method::DELETE, &revoke), json!({})).status, 204);
    assert!(!session.sandbox.world().has_grant(0));
}

#[test]
#[ignore = "needs the vendors' documents"]
fn meetings_are_created_replaced_and_cancelled() {
    let session = Session::checked(BlueJeans);
    let put = |path: &str, body: &_| session.send(session.call(Method::PUT, path).json(body)).json;
    let before = session.sandbox.world().users[0].meetings.clone();
    let listed = session.get("/scheduled_meeting").json;
    assert_eq!(rows(&listed).len(), 10);
    for meeting in rows(&listed) {
        assert_eq!(put(&format!("/scheduled_meeting/{}", meeting["id"]), meeting), *meeting);
    }
    assert_eq!(session.sandbox.world().users[0].meetings, before);

    let mut body = json!({
        "title": "Launch", "start": 1_000_000_000_000_u64, "end": 1_000_000_600_000_u64,
        "timezone": "Europe/Paris", "endPointType": "WEB_APP", "endPointVersion": "2.10", "locked": true,
    });
    let created = session.send(session.call(Method::POST, "/scheduled_meeting").json(&body)).json;
    let path = format!("/scheduled_meeting/{}", created["id"]);
    assert_eq!(rows(&session.get("/scheduled_meeting").json).len(), 10, "it is in the past");
    assert_eq!(session.get(&path).json["locked"], true);
    body.as_object_mut().unwrap().remove("locked");
    assert_eq!(put(&path, &body)["locked"], false);

    assert!(session.get(&format!("{path}/emails")).json["moderator"]["update"]["ICS"].is_string());
    assert_eq!(session.get(&format!("/meetings/{}/numbers", created["id"])).status, 200);
    assert_eq!(session.send(session.call(Method::DELETE, &path)).status, 200);
    assert_eq!(session.get(&path).status, 404);
    session.sandbox.world().options.cancelled_is_404 = false;
    assert_eq!(session.get(&path).json["deleted"], true);

    let mut room = session.get("/personal_meeting").json;
    room["title"] = "Den".into();
    assert_eq!(put("/personal_meeting", &room), room);
}

#[test]
#[ignore = "needs the vendors' documents"]
fn history_is_paged_capped_and_filtered_by_date() {
    let session = Session::checked(BlueJeans);
    let page = |number| session.get(&format!("/meeting_history?pageSize=500&pageNumber={number}"));
    assert_eq!(
        (rows(&page(1).json).len(), rows(&page(2).json).len(), page(3).status),
        (100, 20, 404)
    );
    assert_eq!(session.get("/meeting_history?startDate=2020-01-01").status, 400);

    session.sandbox.world().add_past(0, "2020-03-02T03:00:00Z".parse().unwrap());
    let on =
        |day| session.get(&format!("/meeting_history?startDate={day}&endDate={day}&timezone=UTC"));
    assert_eq!(on("03/01/2020").status, 404);
    session.sandbox.world().options.end_date_inclusive = true;
    assert_eq!((on("03/01/2020").status, on("03/02/2020").status), (200, 404));
    session.sandbox.world().options.date_zone = None;
    session.sandbox.world().options.participants_in_list = false;
    let row = &on("03/02/2020").json[0];
    assert!(row.get("participantList").is_none());
    let details =
        session.get(&format!("/meeting_history/{}", row["meetingGuid"].as_str().unwrap()));
    assert!(rows(&details.json["participantList"]).len() > 1);
}

#[test]
#[ignore = "needs the vendors' documents"]
fn three_calls_lead_to_a_signed_link_that_expires() {
    let session = Session::checked(BlueJeans);
    assert_eq!(session.get("/meeting_history/recordings?pageNumber=3").json, json!([]));
    let id = &session.get("/meeting_history/recordings?order=asc").json[0]["recordingEntityId"];
    let details = session.get(&format!("/meeting_history/recordings/{id}")).json;
    let cms = format!(
        "/cms/{}?isDownloadable=true",
        details["recordingChapters"][0]["compositeContentId"]
    );
    let link = || session.bare(Method::GET, session.get(&cms).json["contentUrl"].as_str().unwrap());
    let bytes = session.sandbox.world().users[0].recordings[0].files[0].bytes();
    for style in [LinkExpiry::Expires, LinkExpiry::Amz, LinkExpiry::Hidden] {
        session.sandbox.world().options.link_expiry = style;
        assert_eq!(session.send(link()).bytes, bytes);
    }
    assert_eq!(session.send(link().header("range", "bytes=100-")).bytes, bytes[100..]);
    assert_eq!(session.send(link().header("range", "bytes=999999-")).status, 416);
    assert_eq!(session.send(link().bearer_auth("token")).status, 400);
    assert_eq!(session.sandbox.world().stats.tokens_sent_to_storage, 1);
    session.sandbox.world().options.link_lifetime = Duration::ZERO;
    assert_eq!(session.send(link()).status, 403);

    session.sandbox.world().options.link_field = LinkField::Levels;
    assert!(session.get(&cms).json["contentProperties"]["levels"][0]["file"].is_string());
    session.sandbox.world().users[0].recordings[0].files[0].ready = false;
    assert!(session.get(&cms).json["contentProperties"].get("levels").is_none());
    session.sandbox.world().options.cms_granted = false;
    assert_eq!(session.get(&cms).status, 401);
}

#[test]
#[ignore = "needs the vendors' documents"]
fn only_the_administrator_manages_applications() {
    let session = Session::checked(BlueJeans);
    let admin = session.sandbox.world().admin_token.clone();
    let path = format!("/v1/user/{}/developer_applications", session.sandbox.world().users[0].id);
    let body = json!({ "appName": "meetsync", "redirectUrls": [CALLBACK] });
    let register =
        |token| session.send(session.bare(Method::POST, &path).bearer_auth(token).json(&body));
    assert_eq!(register(session.token("access_token")).status, 401);
    assert!(register(&admin).json["client_secret"].is_string());
    session.sandbox.world().options.registration_case = Case::Camel;
    let first = register(&admin).json;
    let path = format!("{path}/{}/secret", first["clientId"].as_str().unwrap());
    let second = session.send(session.bare(Method::PUT, &path).bearer_auth(&admin)).json;
    assert_ne!(first["clientSecret"].as_str().unwrap(), second["client_secret"].as_str().unwrap());
}
