//! A meeting's e-mails and dial-in numbers. Both hold passcodes.

use maud::html;
use serde_json::{Value, json};

use super::meetings::position;
use super::query::one_of;
use crate::reply::{Handled, Reply};
use crate::{Meeting, Request, User};

/// Country code, country, city, and a number from a range reserved for fiction.
const DIAL_INS: [(&str, &str, &str, &str); 2] = [
    ("US", "United States", "San Jose", "+1.408.555.0142"),
    ("GB", "United Kingdom", "London", "+44.20.7946.0142"),
];

/// Every role, action and format, less those that the parameters filter out.
pub(super) fn emails(user: &User, id: &str, request: &Request) -> Handled {
    let meeting = &user.meetings[position(user, id)?];
    let format = one_of(request, "type", &["TEXT", "ICS", "HTML"])?;
    let only_role = one_of(request, "role", &["moderator", "participant"])?;
    let only_action = one_of(request, "action", &["create", "edit", "delete"])?;
    let actions = [
        ("create", "create", "Invitation"),
        ("edit", "update", "Changed"),
        ("delete", "delete", "Cancelled"),
    ];
    let mut body = json!({});
    for (role, passcode) in [("moderator", &user.room_passcode), ("participant", &meeting.passcode)]
    {
        for (action, key, heading) in actions {
            if only_role.is_none_or(|it| it == role) && only_action.is_none_or(|it| it == action) {
                body[role][key] = email(meeting, heading, passcode, format);
            }
        }
    }
    Ok(Reply::ok(&body))
}

fn email(meeting: &Meeting, heading: &str, passcode: &str, format: Option<&str>) -> Value {
    let Meeting { id, title, number, .. } = meeting;
    let link = format!("https://meet.example.com/{number}/{passcode}");
    let text =
        format!("{heading}: {title}\nJoin: {link}\nMeeting ID: {number}\nPasscode: {passcode}\n");
    let page = html! { @for line in text.lines() { p { (line) } } };
    let [made, start, end] =
        [meeting.created, meeting.start, meeting.end].map(|it| it.format("%Y%m%dT%H%M%SZ"));
    let calendar = format!(
        "BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//Example//Sandbox//EN\r\nBEGIN:VEVENT\r\n\
         UID:{id}@example.com\r\nDTSTAMP:{made}\r\nDTSTART:{start}\r\nDTEND:{end}\r\n\
         SUMMARY:{title}\r\nLOCATION:{link}\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"
    );
    [("Text", text), ("HTML", page.into_string()), ("ICS", calendar)]
        .into_iter()
        .filter(|(key, _)| format.is_none_or(|format| key.eq_ignore_ascii_case(format)))
        .collect()
}

pub(super) fn numbers(user: &User, id: &str) -> Handled {
    let meeting = &user.meetings[position(user, id)?];
    let numbers = DIAL_INS.iter().enumerate().map(|(index, (code, country, city, number))| {
        json!({
            "id": index + 1,
            "number": number,
            "country": code,
            "countryName": country,
            "state": null,
            "city": city,
            "label": { "default": format!("{country} ({city})") },
            "tollfree": false,
            "premium": false,
            "default": index == 0,
        })
    });
    Ok(Reply::ok(&json!({
        "meetingId": meeting.number,
        "allowDirectDial": true,
        "useAttendeePasscode": true,
        "moderatorPasscode": user.room_passcode,
        "pstnNumbersUrl": "https://meet.example.com/numbers",
        "numbers": numbers.collect::<Value>(),
    })))
}
