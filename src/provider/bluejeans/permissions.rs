//! Checks a call against the token's `appPermissions` before it is sent.

use regex_lite::Regex;
use reqwest::Method;

use crate::provider::{Access, Error, ErrorKind, Result};

/// `segments` is the whole path: `v1`, `user`, the user's id, then the resource.
pub fn check(access: &Access, method: &Method, segments: &[&str]) -> Result<()> {
    let permissions = &access.terms.permissions;
    let resource = segments.get(3).copied().unwrap_or_default();
    let path = format!("/{}", segments.join("/"));
    let for_method = || {
        let applies =
            |allowed: &str| allowed == "*" || allowed.eq_ignore_ascii_case(method.as_str());
        permissions.iter().filter(move |(allowed, _)| applies(allowed)).map(|(_, pattern)| pattern)
    };
    // Compiling a pattern costs more than the rest of a request, so the likely ones go first.
    let mut patterns =
        for_method().filter(|pattern| pattern.contains(resource)).chain(for_method());
    // A pattern that we cannot read is left for the server to judge.
    let allows = |pattern: &String| {
        plainly_allows(pattern, segments)
            || Regex::new(&format!("^(?:{pattern})$")).map_or(true, |regex| regex.is_match(&path))
    };
    if permissions.is_empty() || patterns.any(allows) {
        return Ok(());
    }
    let scope = scope_for(method, resource);
    let resource = if resource.is_empty() { "the user" } else { resource };
    Err(Error::new(
        ErrorKind::NotCovered,
        format!(
            "the grant does not allow {method} on {resource}; that needs the scope {scope} in \
             bluejeans.scopes"
        ),
    ))
}

/// Recognises the form that nearly every pattern has, without compiling it.
fn plainly_allows(pattern: &str, segments: &[&str]) -> bool {
    matches!(segments, [_, _, user, resource, ..] if pattern == format!(r"/v\d+/user/{user}/{resource}.*"))
}

/// The guide lists permissions in the order of their scopes, and says no more than that.
fn scope_for(method: &Method, resource: &str) -> &'static str {
    match (method == Method::GET, resource) {
        (true, "scheduled_meeting" | "personal_meeting" | "meetings") => "list_meetings",
        (false, "scheduled_meeting" | "personal_meeting") => "modify_meetings",
        (_, "meeting_history" | "cms") => "meeting_history",
        (true, _) => "user_info",
        (false, _) => "modify_user_info",
    }
}
