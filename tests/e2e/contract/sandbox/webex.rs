//! The sandbox's Webex against Cisco's description, and its traps.

use chrono::TimeDelta;
use meetsync::sandbox::{Kind, Spec};
use reqwest::Method;
use serde_json::Value;

use super::{Answer, Session, rows};
use crate::harness::{days_ago, hours_ago, stamp, text};

fn window(from_days_ago: i64, to_days_ago: i64) -> String {
    format!("from={}&to={}", stamp(days_ago(from_days_ago)), stamp(days_ago(to_days_ago)))
}

fn next_link(answer: &Answer) -> Option<String> {
    let header = answer.headers.get("link")?.to_str().unwrap();
    Some(header.rsplit_once('<')?.1.strip_suffix(">; rel=\"next\"")?.to_owned())
}

fn follow(session: &Session, link: &str) -> Answer {
    session.send(session.bare(Method::GET, link).bearer_auth(session.token("access_token")))
}

/// The rows of every page.
fn list(session: &Session, path: &str) -> Vec<Value> {
    let mut answer = session.get(&format!("{path}&max=100"));
    let mut all = rows(&answer.json["items"]).to_vec();
    while let Some(link) = next_link(&answer) {
        answer = follow(session, &link.replace("max=null", "max=100"));
        all.extend_from_slice(rows(&answer.json["items"]));
    }
    all
}

#[test]
#[ignore = "needs the vendors' documents"]
fn every_webex_reply_fits_the_description() {
    let session = Session::checked(Kind::Webex);
    assert_eq!(session.get("/people/me").status, 200);
    assert_eq!(session.get("/meetingPreferences/personalMeetingRoom").status, 200);
    let (ahead, past) = (window(30, -365), window(30, 0));
    let series = list(&session, &format!("/meetings?current=false&{ahead}"));
    let occurrences = list(&session, &format!("/meetings?meetingType=scheduledMeeting&{ahead}"));
    let held = list(&session, &format!("/meetings?meetingType=meeting&state=ended&{past}"));
    let recordings = list(&session, &format!("/recordings?{past}"));
    let id = |rows: &[Value]| text(&rows[0]["id"]);
    for rows in [&series, &occurrences, &held] {
        assert_eq!(session.get(&format!("/meetings/{}", id(rows))).json["id"], rows[0]["id"]);
    }
    assert!(!list(&session, &format!("/meetingInvitees?meetingId={}", id(&series))).is_empty());
    let own = session.sandbox.world().users[session.user].history.last().unwrap().id.clone();
    let joined = format!("joinTimeFrom={}&joinTimeTo={}", stamp(days_ago(60)), stamp(days_ago(0)));
    assert!(!list(&session, &format!("/meetingParticipants?meetingId={own}&{joined}")).is_empty());
    let recording = session.get(&format!("/recordings/{}", id(&recordings))).json;
    assert!(recording["temporaryDirectDownloadLinks"]["recordingDownloadLink"].is_string());
    assert_eq!(session.get("/recordings/none").status, 404);
}

#[test]
fn webex_lists_default_to_ten_rows_of_one_week() {
    let session = Session::new(Kind::Webex, Spec { history: 0, recordings: 0, ..Spec::default() });
    let old = {
        let mut world = session.sandbox.world();
        for hours in 2..14 {
            world.add_past(session.user, hours_ago(hours));
        }
        let old = world.add_past(session.user, days_ago(10));
        world.users[session.user].history[old].id.clone()
    };
    let first = session.get("/meetings?meetingType=meeting");
    assert_eq!(rows(&first.json["items"]).len(), 10);
    assert_eq!(rows(&follow(&session, &next_link(&first).unwrap()).json["items"]).len(), 2);
    assert!(first.json["items"][0].get("meetingNumber").is_none());
    assert!(list(&session, &format!("/meetingParticipants?meetingId={old}")).is_empty());
    assert_eq!(
        list(&session, &format!("/meetings?meetingType=meeting&{}", window(30, 0))).len(),
        13
    );
    assert_eq!(session.get(&format!("/recordings?{}", window(31, 0))).status, 400);
}

#[test]
fn webex_pages_can_be_empty_and_their_links_broken() {
    let session = Session::new(Kind::Webex, Spec::default());
    let path = format!("/meetings?meetingType=scheduledMeeting&{}", window(0, -90));
    let whole = list(&session, &path);
    {
        let options = &mut session.sandbox.world().options;
        (options.page_cap, options.webex.empty_pages) = (3, true);
    }
    let first = session.get(&format!("{path}&max=100"));
    assert!(rows(&first.json["items"]).is_empty());
    assert_eq!(follow(&session, &next_link(&first).unwrap()).status, 400);
    assert!(whole.len() > 3);
    assert_eq!(list(&session, &path), whole);
}

#[test]
fn a_webex_refresh_can_return_the_same_tokens() {
    let session = Session::new(Kind::Webex, Spec::default());
    session.sandbox.world().options.webex.same_tokens = true;
    let again = session.refresh(session.token("refresh_token")).json;
    assert_eq!(again["access_token"], session.tokens["access_token"]);
    assert_eq!(again["refresh_token"], session.tokens["refresh_token"]);
    assert!(again.get("scope").is_none());
}

#[test]
fn webex_lists_a_colleagues_meeting_and_shares_its_recording() {
    let session = Session::new(Kind::Webex, Spec { history: 0, recordings: 0, ..Spec::default() });
    let id = {
        let mut world = session.sandbox.world();
        let (email, colleague) = (world.users[session.user].email.clone(), session.user + 1);
        let past = world.add_past(colleague, hours_ago(3) - TimeDelta::minutes(1));
        world.users[colleague].history[past].participants[1].email = Some(email);
        world.add_recording(colleague, past);
        world.users[colleague].history[past].id.clone()
    };
    assert_eq!(list(&session, "/meetings?meetingType=meeting")[0]["id"], id);
    assert_eq!(list(&session, "/recordings?status=available")[0]["shareToMe"], true);
    assert_eq!(session.get(&format!("/meetingParticipants?meetingId={id}")).status, 403);
}
