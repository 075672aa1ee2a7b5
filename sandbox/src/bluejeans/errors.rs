//! BlueJeans' refusals.

use serde_json::json;

use crate::reply::Reply;

pub(super) fn error(status: u16, message: &str) -> Reply {
    Reply::json(status, &json!({ "code": status, "message": message }))
}

pub(super) fn invalid(name: &str) -> Reply {
    error(400, &format!("Missing or invalid {name}"))
}

pub(super) fn unauthorized() -> Reply {
    error(401, "Unauthorized")
}

pub(super) fn not_found() -> Reply {
    error(404, "Not found")
}
