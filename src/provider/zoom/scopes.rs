//! Which scopes a token lacks.
//!
//! Granular scopes name one call (`meeting:read:meeting`) and classic ones a whole family
//! (`meeting:read`). Either may end in `:admin`.

use crate::provider::{MissingScope, Result, Session};

pub const ONE_RECORDING: &str = "cloud_recording:read:list_recording_files";
pub const WEBINARS: &str = "webinar:read:list_webinars";
pub const ONE_WEBINAR: &str = "webinar:read:webinar";
pub const WEBINAR_INSTANCES: &str = "webinar:read:list_past_instances";
pub const HOSTS_REPORT: &str = "report:read:list_users";
pub const MEETING_PARTICIPANTS: &str = "meeting:read:list_past_participants";
pub const WEBINAR_PARTICIPANTS: &str = "webinar:read:list_past_participants";
pub const MEETING_PARTICIPANTS_REPORT: &str = "report:read:list_meeting_participants";
pub const WEBINAR_PARTICIPANTS_REPORT: &str = "report:read:list_webinar_participants";

/// Without the first we cannot tell who connected. Each of the others affects one stream.
const OF_USERS: [&str; 8] = [
    "user:read:user",
    "meeting:read:list_meetings",
    "meeting:read:meeting",
    "meeting:read:list_past_instances",
    "meeting:read:past_meeting",
    MEETING_PARTICIPANTS,
    "cloud_recording:read:list_user_recordings",
    ONE_RECORDING,
];

/// Each with what is lost without it. Nothing works without the first.
const OF_ACCOUNTS: [(&str, &str); 16] = [
    ("user:read:list_users", "everything, since no user can be found"),
    (
        "report:read:list_history_meetings",
        "the cheap way to history; each host's report is read instead",
    ),
    (HOSTS_REPORT, "knowing who hosted, if the history report is refused"),
    ("report:read:user", "complete history, if the history report is refused"),
    (MEETING_PARTICIPANTS, "meetings' participants"),
    (
        "meeting:read:past_meeting",
        "meetings as soon as they end, and history older than the report's",
    ),
    ("meeting:read:list_past_instances", "history older than the report's"),
    ("meeting:read:list_meetings", "scheduled meetings"),
    ("meeting:read:meeting", "scheduled meetings"),
    (WEBINARS, "scheduled webinars"),
    (ONE_WEBINAR, "the occurrences of recurring webinars"),
    (WEBINAR_INSTANCES, "webinars as soon as they end"),
    (WEBINAR_PARTICIPANTS, "webinars' participants"),
    (
        "cloud_recording:read:list_account_recordings",
        "the cheap way to recordings; each user's are listed instead",
    ),
    ("cloud_recording:read:list_user_recordings", "recordings, if the account's list is refused"),
    (ONE_RECORDING, "fresh links, each participant's audio, and confirming a deletion"),
];

/// Granular families, each with its classic name.
const FAMILIES: [(&str, &str); 5] = [
    ("user", "user"),
    ("meeting", "meeting"),
    ("webinar", "webinar"),
    ("report", "report"),
    ("cloud_recording", "recording"),
];

fn bare(scope: &str) -> &str {
    scope.trim_end_matches(":admin").trim_end_matches(":master")
}

/// The granular family that a classic scope covers.
fn classic_family(scope: &str) -> Option<&'static str> {
    let (name, right) = bare(scope).split_once(':')?;
    let family = FAMILIES.iter().find(|(_, classic)| *classic == name)?;
    matches!(right, "read" | "write").then_some(family.0)
}

fn family(scope: &str) -> &str {
    scope.split(':').next().unwrap_or(scope)
}

/// Only then does the list of scopes say what the API will answer.
fn is_granular(granted: &[String]) -> bool {
    let is_ours = |scope: &String| FAMILIES.iter().any(|(name, _)| *name == family(scope));
    granted.iter().any(is_ours) && granted.iter().all(|scope| classic_family(scope).is_none())
}

fn holds(granted: &[String], wanted: &str) -> bool {
    let covers =
        |scope: &String| bare(scope) == wanted || classic_family(scope) == Some(family(wanted));
    granted.iter().any(covers)
}

/// Whether a call that needs this scope is worth making.
pub async fn may(session: &Session, wanted: &str) -> Result<bool> {
    let access = session.tokens.current().await?;
    Ok(!is_granular(access.scopes()) || holds(access.scopes(), wanted))
}

pub fn missing_for_user(granted: &[String]) -> Vec<MissingScope> {
    let missing = OF_USERS.into_iter().filter(|name| is_granular(granted) && !holds(granted, name));
    let scope =
        |name: &str| MissingScope { name: name.into(), essential: name == OF_USERS[0], loss: None };
    missing.map(scope).collect()
}

pub fn missing_for_account(granted: &[String]) -> Vec<MissingScope> {
    let missing =
        OF_ACCOUNTS.into_iter().filter(|(name, _)| !granted.is_empty() && !holds(granted, name));
    let scope = |(name, loss)| MissingScope {
        name: format!("{name}:admin"),
        essential: name == OF_ACCOUNTS[0].0,
        loss: Some(loss),
    };
    missing.map(scope).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(missing: fn(&[String]) -> Vec<MissingScope>, granted: &str) -> Vec<String> {
        let granted: Vec<_> = granted.split_whitespace().map(String::from).collect();
        missing(&granted).into_iter().map(|scope| scope.name).collect()
    }

    #[test]
    fn classic_scopes_lack_nothing_whatever_their_colons() {
        for granted in [
            "",
            "meeting:read",
            "meeting:read:admin",
            "user:read:admin meeting:write:admin recording:read:master",
            "meeting:read user:read meeting_token:read:local_recording",
            "meeting_token:read:local_recording user_info:read",
        ] {
            assert_eq!(names(missing_for_user, granted), [""; 0], "{granted}");
        }
    }

    #[test]
    fn a_granular_list_lacks_what_it_does_not_name() {
        let granted = OF_USERS[1..].join(":admin ");
        assert_eq!(names(missing_for_user, &granted), ["user:read:user"]);
    }

    #[test]
    fn a_classic_scope_covers_its_family_for_an_account() {
        let granted = "user:read:admin meeting:read:admin report:read:admin recording:read:admin";
        let missing = names(missing_for_account, granted);
        assert_eq!(missing.len(), 4);
        assert!(missing.iter().all(|name| name.starts_with("webinar:")));
    }
}
