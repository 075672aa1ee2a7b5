//! The company: its app, the account's calls and its events, against `openapi-account.json`.

use std::collections::BTreeSet;

use chrono::{NaiveDate, TimeDelta, Utc};
use meetsync::sandbox::Kind::Zoom;
use meetsync::sandbox::{CompanyOptions, CompanySpec, Delivery, Plan, Sandbox, Spec, Status};
use reqwest::Method;
use serde_json::{Value, json};

use super::zoom::segment;
use super::{Answer, Session, rows};
use crate::contract::description::{SIGNED_SAMPLES, capture, check_event, read};

impl Session {
    /// The Server-to-Server app of a company of 40, with a token.
    fn of_company() -> Self {
        let mut session = Self::new(Zoom, Spec { zoom_users: 1, ..Spec::default() });
        session.sandbox.world().add_company(CompanySpec { users: 40, days: 100 });
        session.tokens = session.account_token(None).json;
        session
    }

    fn account_token(&self, other_account: Option<&str>) -> Answer {
        let world = self.sandbox.world();
        let (company, account) = (&world.company, other_account.unwrap_or(&world.company.id));
        let form = json!({ "grant_type": "account_credentials", "account_id": account });
        let (id, secret) = (company.client_id.clone(), company.client_secret.clone());
        drop(world);
        self.send(self.bare(Method::POST, "/oauth/token").basic_auth(id, Some(secret)).form(&form))
    }

    /// The rows of every page. `path` has a query.
    fn all(&self, path: &str, key: &str) -> Vec<Value> {
        let (mut all, mut token) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{path}&page_size=300&next_page_token={token}")).json;
            all.extend_from_slice(rows(&page[key]));
            token = page["next_page_token"].as_str().unwrap().to_owned();
            if token.is_empty() {
                return all;
            }
        }
    }
}

fn days_ago(days: i64) -> NaiveDate {
    Utc::now().date_naive() - TimeDelta::days(days)
}

/// The nth span of 28 days before today, as a query.
fn window(nth: i64) -> String {
    format!("from={}&to={}", days_ago(28 * nth + 27), days_ago(28 * nth))
}

#[test]
fn a_company_of_200_is_varied_and_the_same_for_a_seed() {
    let generate = || {
        let spec = Spec { bluejeans_users: 0, zoom_users: 0, ..Spec::default() };
        let sandbox = Sandbox::start(spec).unwrap();
        sandbox.world().add_company(CompanySpec { users: 200, days: 150 });
        sandbox
    };
    let (sandbox, again) = (generate(), generate());
    let world = sandbox.world();
    let with = |status| world.company.members.values().filter(|it| it.status == status).count();
    assert_eq!([Status::Active, Status::Deactivated, Status::Pending].map(with), [180, 20, 5]);

    let mut held: Vec<_> = world.staff().iter().map(|it| world.users[*it].history.len()).collect();
    held.sort_unstable();
    assert!((5000..7000).contains(&held.iter().sum::<usize>()), "{}", held.iter().sum::<usize>());
    assert!(held[10] == 0 && held[190] > 70, "{held:?}");
    let meetings = world.users.iter().flat_map(|user| &user.meetings);
    let scheduled = meetings.filter(|meeting| meeting.exists_on_zoom()).count();
    assert!((450..750).contains(&scheduled), "{scheduled}");
    assert!(!world.company.webinars.is_empty() && !world.company.instant_meetings.is_empty());

    let basic: Vec<_> = world.users.iter().filter(|user| user.free_plan).collect();
    assert!(!basic.is_empty() && basic.iter().all(|user| user.recordings.is_empty()));
    let mut of_basic_users = basic.iter().flat_map(|user| &user.history);
    assert!(of_basic_users.all(|past| past.end - past.start <= TimeDelta::minutes(40)));
    assert_eq!(world.company.members, again.world().company.members);
}

#[test]
fn the_app_is_refused_in_each_of_the_ways_that_were_seen() {
    let mut session = Session::of_company();
    assert!(session.tokens["refresh_token"].is_null());
    assert_eq!(session.account_token(Some("another")).json["error"], "invalid_request");
    assert_eq!(session.account_token(None).status, 200);
    assert_eq!(session.get("/users").status, 200, "tokens coexist");
    session.sandbox.world().company.options.new_token_kills_old = true;
    let newer = session.account_token(None).json;
    assert_eq!(session.get("/users").json["code"], 124);
    session.tokens = newer;

    session.sandbox.world().company.options.withheld_scopes = vec!["user:read:user:admin".into()];
    assert_eq!(session.get("/users/me").json["code"], 4711);
    assert_eq!(session.get("/accounts/real-id/recordings").json["code"], 4711);
    assert_eq!(session.get("/users/nobody/meetings").json["code"], 1001);
    assert_eq!(session.get(&format!("/report/history_meetings?{}", window(7))).json["code"], 300);
    assert_eq!(session.get(&format!("/metrics/meetings?{}", window(0))).json["code"], 200);

    session.sandbox.world().company.options.wrong_app_type = true;
    assert_eq!(session.account_token(None).json["error"], "unsupported_grant_type");
    session.sandbox.world().company.options.app_is_active = false;
    assert_eq!(session.account_token(None).json["error"], "invalid_client");
    assert_eq!(session.get("/users").status, 401);
}

#[test]
fn each_class_has_its_own_rate_and_only_reports_have_a_daily_cap() {
    let session = Session::of_company();
    let options = |change: fn(&mut CompanyOptions)| {
        change(&mut session.sandbox.world().company.options);
    };
    options(|options| (options.plan, options.limits_rates) = (Plan::Business, true));
    let dashboard = || session.get(&format!("/metrics/meetings?{}", window(0))).status;
    assert_eq!((0..22).filter(|_| dashboard() == 200).count(), 20);

    let report = || session.get(&format!("/report/users?{}", window(0)));
    options(|options| options.heavy_daily_limit = Some(21));
    assert_eq!(report().status, 200);
    assert_eq!(report().headers["x-ratelimit-type"], "Daily-limit");
    assert_eq!(session.get("/accounts/me/recordings").status, 200);
    let counts = session.sandbox.world().company.counts;
    assert_eq!((counts.resource_intensive, counts.heavy, counts.medium), (22, 2, 1));
}

#[test]
fn a_webinar_is_served_only_by_the_calls_for_webinars() {
    let session = Session::of_company();
    let world = session.sandbox.world();
    let is_webinar = |number| world.company.webinars.contains(number);
    let held = world.users.iter().find_map(|user| {
        Some((user.clone(), user.history.iter().find(|it| is_webinar(&it.number))?.clone()))
    });
    drop(world);
    let (host, past) = held.unwrap();

    let listed = session.all(&format!("/users/{}/webinars?type=scheduled", host.id), "webinars");
    assert_eq!(session.get(&format!("/webinars/{}", listed[0]["id"])).json["type"], 5);
    assert_eq!(session.get(&format!("/meetings/{}", listed[0]["id"])).json["code"], 3000);
    let instances = session.get(&format!("/past_webinars/{}/instances", past.number)).json;
    assert_eq!(instances["webinars"][0]["uuid"], past.id);
    assert_eq!(session.get(&format!("/past_meetings/{}", segment(&past.id))).json["code"], 300);
    assert_eq!(session.get("/users/me/webinars").json["code"], 200, "the owner has no add-on");
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_accounts_calls_fit_the_description_and_give_everything() {
    let session = Session { checked: true, ..Session::of_company() };
    session.sandbox.world().company.options.plan = Plan::Business;
    let mut users = session.all("/users?status=active", "users");
    users.extend(session.all("/users?status=inactive", "users"));
    assert_eq!(users.len(), 41);
    assert!(session.all("/users?status=pending", "users")[0].get("id").is_none());
    let real = capture("zoom/real/account-users.json");
    let fields = users[0].as_object().unwrap().keys();
    assert_eq!(fields.filter(|field| real["users"][0].get(field).is_none()).count(), 0);

    let [mut history, mut by_host, mut recorded] = [const { BTreeSet::new() }; 3];
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    for days in (0..4).map(window) {
        let path = format!("/report/history_meetings?{days}&meeting_type=all&date_type=end_time");
        for row in session.all(&path, "history_meetings") {
            let uuid = text(&row["meeting_uuid"]);
            let kind = text(&row["type"]).to_lowercase();
            if kind == "webinar" || history.len() % 50 == 0 {
                let path = format!("/past_{kind}s/{}/participants", segment(&uuid));
                assert_eq!(session.get(&path).json["total_records"], row["participants"]);
            }
            history.insert(uuid);
        }
        for host in session.all(&format!("/report/users?{days}&type=active"), "users") {
            let path = format!("/report/users/{}/meetings?{days}", text(&host["id"]));
            by_host.extend(session.all(&path, "meetings").iter().map(|row| text(&row["uuid"])));
        }
        let recordings = session.all(&format!("/accounts/me/recordings?{days}"), "meetings");
        recorded.extend(recordings.iter().map(|row| text(&row["uuid"])));
    }
    assert!(
        !session.all(&format!("/metrics/meetings?{}&type=past", window(0)), "meetings").is_empty()
    );
    for user in &users[..10] {
        session.all(&format!("/users/{}/meetings?type=scheduled", text(&user["id"])), "meetings");
    }

    let world = session.sandbox.world();
    let staff = || world.users.iter().filter(|user| user.kind == Zoom);
    assert_eq!(history, staff().flat_map(|it| &it.history).map(|it| it.id.clone()).collect());
    assert_eq!(by_host, history);
    assert_eq!(recorded, staff().flat_map(|it| &it.recordings).map(|it| it.id.clone()).collect());
}

#[test]
#[ignore = "needs the vendors' documents"]
fn every_event_fits_the_description() {
    let session = Session::of_company();
    let world = session.sandbox.world();
    let user = session.user;
    let mut events = vec![
        world.batch_trashed_event(user, &[0, 1]),
        world.batch_deleted_event(user, &[0, 1]),
        world.deauthorized_event(user),
    ];
    for name in ["created", "updated", "deleted", "recovered"] {
        events.push(world.meeting_event(&format!("meeting.{name}"), user, 0));
    }
    for name in ["completed", "transcript_completed", "trashed", "deleted", "recovered"] {
        events.push(world.recording_event(&format!("recording.{name}"), user, 0));
    }
    for name in ["created", "activated", "deactivated", "deleted", "disassociated"] {
        events.push(world.user_event(&format!("user.{name}"), user));
    }
    for host in world.staff() {
        events.extend((0..world.users[host].history.len()).map(|it| world.ended_event(host, it)));
    }
    assert!(events.iter().any(|event| event.body["event"] == "webinar.ended"));
    let flaws: Vec<_> = events.iter().filter_map(|event| check_event(&event.body).err()).collect();
    assert!(flaws.is_empty(), "{}", flaws.join("\n"));
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_sandbox_signs_as_the_two_samples_were_signed() {
    for (name, timestamp, signature) in SIGNED_SAMPLES {
        let body = read(name).into_bytes();
        let delivery = Delivery::sign(body, "example", timestamp);
        assert_eq!(delivery.signature.as_deref(), Some(signature));
    }
}
