//! A Webex user's profile and personal room.

use serde_json::json;

use super::call::{Call, SITE, timestamp};
use crate::reply::{Handled, Merged, Reply};

pub(super) fn profile(&Call { user, .. }: &Call) -> Handled {
    let (first_name, last_name) = user.first_and_last_name();
    let profile = json!({
        "id": user.id,
        "emails": [user.email],
        "displayName": user.name,
        "firstName": first_name,
        "lastName": last_name,
        "orgId": user.account,
        "timezone": user.timezone,
        "created": user.created.format("%Y-%m-%dT%H:%M:%S%.3fZ").to_string(),
        "lastModified": timestamp(user.created),
        "type": "person",
    });
    Ok(Reply::ok(&Merged(profile, &user.extra)))
}

pub(super) fn room(&Call { user, .. }: &Call) -> Handled {
    let room = json!({
        "topic": format!("{}'s room", user.name),
        "hostPin": user.room_passcode,
        "personalMeetingRoomLink": format!("https://{SITE}/meet/{}", user.username()),
        "enabledAutoLock": false,
        "enabledNotifyHost": false,
        "supportCoHost": false,
        "sipAddress": format!("{}@{SITE}", user.username()),
        "dialInIpAddress": "192.0.2.1",
        "telephony": { "accessCode": user.room_number, "callInNumbers": [] },
    });
    Ok(Reply::ok(&Merged(room, &user.room_extra)))
}
