//! One user's profile, and the account's list of users.

use serde_json::{Value, json};

use super::call::{Call, Query};
use super::forms::{join_url, timestamp};
use super::paging::Pager;
use crate::reply::{Handled, Merged, Reply, extend, numeric};
use crate::{Status, World};

const LARGEST_PAGE: usize = 2000;

pub(super) fn profile(call: &Call) -> Handled {
    let user = call.user;
    let mut body = summary(call.query.world, call.user_index);
    let details = json!({
        "account_id": user.account,
        "role_name": "Member",
        "personal_meeting_url": join_url(&user.room_number, &user.room_passcode),
    });
    extend(&mut body, details);
    Ok(Reply::ok(&Merged(body, &user.extra)))
}

pub(super) fn list(query: Query) -> Handled {
    let world = query.world;
    let wanted = match query.choice("status", &["active", "inactive", "pending"])? {
        "active" => Status::Active,
        "inactive" => Status::Deactivated,
        _ => Status::Pending,
    };
    let listed: Vec<_> =
        (0..world.users.len()).filter(|user| status(world, *user) == Some(wanted)).collect();
    let pager = Pager { largest: LARGEST_PAGE, ..Pager::new(query) };
    let row = |&user: &usize| Merged(summary(world, user), &world.users[user].extra);
    Ok(Reply::ok(&pager.page("users", &listed, row)?))
}

fn summary(world: &World, index: usize) -> Value {
    let user = &world.users[index];
    let licence = if user.free_plan { 1 } else { 2 };
    let status = match status(world, index) {
        Some(Status::Pending) => {
            return json!({ "email": user.email, "type": licence, "status": "pending" });
        }
        Some(Status::Deactivated) => "inactive",
        _ => "active",
    };
    let (first_name, last_name) = user.first_and_last_name();
    let mut body = json!({
        "id": user.id,
        "email": user.email,
        "first_name": first_name,
        "last_name": last_name,
        "display_name": user.name,
        "type": licence,
        "status": status,
        "timezone": user.timezone,
        "pmi": numeric(&user.room_number),
        "created_at": timestamp(user.created),
        "user_created_at": timestamp(user.created),
    });
    if let Some(department) = world.company.department(index) {
        body["dept"] = department.into();
    }
    body
}

fn status(world: &World, user: usize) -> Option<Status> {
    world.company.members.get(&user).map(|member| member.status)
}
