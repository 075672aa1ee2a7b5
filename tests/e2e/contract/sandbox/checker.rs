//! The checker must be able to fail, or the other tests prove nothing.

use meetsync::sandbox::{Kind, Request, Spec};
use serde_json::json;

use super::Session;
use crate::contract::description::{capture, check_reply, check_request, example};

#[test]
#[ignore = "needs the vendors' documents"]
fn requests_outside_the_description_are_refused() {
    let session = Session::new(Kind::BlueJeans, Spec::default());
    let refresh = session.last_request();
    assert_eq!(check_request(&refresh), Ok(()));
    let body = refresh.body.replace("client_id", "clientId");
    assert!(
        check_request(&Request { body, ..refresh }).unwrap_err().contains("client_id: Missing")
    );

    for (path, flaw) in [
        ("/meeting_history?page_size=1", "Undeclared"),
        ("/meeting_history?pageSize=many", "Type"),
        ("/meeting_history/recordings?order=up", "Value"),
        ("/scheduled_meeting/first", "Type"),
        ("/cms/1", "Missing"),
        ("/meeting", "not in the description"),
    ] {
        session.get(path);
        assert!(check_request(&session.last_request()).unwrap_err().contains(flaw), "{path}");
    }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn examples_fit_their_schemas_and_altered_ones_do_not() {
    for (kind, path) in [(Kind::BlueJeans, ""), (Kind::Zoom, "/users/me")] {
        let session = Session::new(kind, Spec::default());
        session.get(path);
        let request = session.last_request();
        let mut body = example(kind, "GET", &request.path);
        assert!(body["timezone"].is_string());
        assert_eq!(check_reply(&request, &body), Ok(()));
        body["timezone"] = 1.into();
        assert!(check_reply(&request, &body).is_err());
        assert!(check_reply(&request, &json!({ "surprise": 1 })).is_err());
    }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn the_sandbox_sends_only_fields_that_the_captures_have() {
    let session = Session::new(Kind::BlueJeans, Spec::default());
    let one_off = session.get("/scheduled_meeting").json[1].take();
    for (ours, name) in [(session.get("").json, "user"), (one_off, "scheduled-meeting")] {
        let real = capture(&format!("bluejeans/captured-{name}.json"));
        for (field, value) in ours.as_object().unwrap() {
            let real = real.get(field).unwrap_or_else(|| panic!("{name} has no {field}"));
            assert_eq!(std::mem::discriminant(value), std::mem::discriminant(real), "{field}");
        }
    }
}
