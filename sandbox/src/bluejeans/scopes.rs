//! BlueJeans' scopes, and the paths that each opens.

pub(crate) const SCOPES: [&str; 5] =
    ["list_meetings", "modify_meetings", "user_info", "meeting_history", "modify_user_info"];

/// Scope, method, and path pattern below the user. The guide lists the patterns of
/// all five scopes together; which scope grants which is inferred from their order.
pub(super) const PERMISSIONS: [(&str, &str, &str); 14] = [
    ("list_meetings", "GET", "personal_meeting.*"),
    ("list_meetings", "GET", "scheduled_meeting.*"),
    ("list_meetings", "GET", "meetings/.*/numbers.*"),
    ("modify_meetings", "PUT", "personal_meeting.*"),
    ("modify_meetings", "POST", "scheduled_meeting.*"),
    ("modify_meetings", "PUT", "scheduled_meeting.*"),
    ("modify_meetings", "DELETE", "scheduled_meeting.*"),
    ("user_info", "GET", "room.*"),
    ("user_info", "GET", "?"),
    ("user_info", "GET", "enterprise_profile.*"),
    ("modify_user_info", "PUT", "?"),
    ("modify_user_info", "PUT", "room.*"),
    ("meeting_history", "GET", "meeting_history.*"),
    ("meeting_history", "GET", "cms.*"),
];
