//! The body of a notice: `text` for people, and stable fields for scripts.

use std::collections::BTreeSet;

use serde::Serialize;

use super::chat::{plain, quote};
use super::ledger::Change;
use crate::support::text::{count, plural};

/// With these, `text` stays within Mattermost's 16,383 characters.
const MOST_GROUPS: usize = 4;
const MOST_LINES: usize = 20;
/// `count` has the total, and `meetsync status --json` the rest.
const MOST_LISTED: usize = 100;

/// One problem. Once it has cleared, it has no `error` and no `fix`.
#[derive(Clone, Default, Serialize)]
pub struct Item {
    pub kind: String,
    pub provider: Option<String>,
    pub user: Option<String>,
    pub email: Option<String>,
    pub stream: Option<String>,
    pub error: Option<String>,
    pub fix: Option<String>,
}

#[derive(Serialize)]
pub struct Message {
    text: String,
    /// The same on every try, so that a script can drop a repeat.
    id: String,
    pub event: &'static str,
    pub count: usize,
    problems: Vec<Item>,
}

impl Message {
    pub fn new(id: String, change: Change, is_outage: bool, mut problems: Vec<Item>) -> Self {
        let mut lines = vec![headline(change, &problems)];
        let groups = grouped(&problems);
        let lines_each = MOST_LINES / groups.len().clamp(1, MOST_GROUPS);
        for group in groups.iter().take(MOST_GROUPS) {
            lines.extend(paragraph(group, lines_each));
        }
        if groups.len() > MOST_GROUPS {
            lines.push("There are other kinds too; `meetsync status` shows what is open.".into());
        }
        if is_outage && change == Change::Opened {
            lines.push(
                "Others whom this reaches get no message of their own; \
                 `meetsync status --all` lists everyone."
                    .into(),
            );
        }
        let event = match change {
            Change::Opened => "opened",
            Change::Cleared => "cleared",
        };
        let count = problems.len();
        problems.truncate(MOST_LISTED);
        Self { text: lines.join("\n"), id, event, count, problems }
    }

    pub fn test(id: String) -> Self {
        let text = "meetsync: this is a test. Problems will be announced here.".into();
        Self { text, id, event: "test", count: 0, problems: Vec::new() }
    }
}

fn headline(change: Change, problems: &[Item]) -> String {
    let users: BTreeSet<_> = problems.iter().filter_map(|item| item.user.as_ref()).collect();
    let news = match change {
        Change::Opened => plural(problems.len(), "problem needs", "problems need") + " attention",
        Change::Cleared => plural(problems.len(), "problem has", "problems have") + " cleared",
    };
    match users.len() {
        0 | 1 => format!("meetsync: {news}."),
        users => format!("meetsync: {news}, for {}.", count(users, "user")),
    }
}

/// By what to do about them.
fn grouped(problems: &[Item]) -> Vec<Vec<&Item>> {
    let mut groups: Vec<Vec<&Item>> = Vec::new();
    for item in problems {
        let alike = |first: &Item| first.kind == item.kind && first.fix == item.fix;
        match groups.iter_mut().find(|group| alike(group[0])) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

fn paragraph(group: &[&Item], most_lines: usize) -> Vec<String> {
    let Item { kind, fix, .. } = group[0];
    let mut lines = vec![format!("{}:", title(kind))];
    lines.extend(group.iter().take(most_lines).filter_map(|item| line(item)));
    if group.len() > most_lines {
        lines.push(format!("• and {} more", group.len() - most_lines));
    }
    lines.extend(fix.as_deref().map(|fix| format!("Fix: {}", plain(fix))));
    lines
}

/// The word that `status` and the docs use, made readable.
fn title(kind: &str) -> String {
    let mut title = kind.replace('_', " ");
    if let Some(initial) = title.get_mut(..1) {
        initial.make_ascii_uppercase();
    }
    title
}

fn line(item: &Item) -> Option<String> {
    let who = item.email.as_deref().or(item.user.as_deref()).map(quote);
    let place = [&item.provider, &item.stream].map(|word| word.as_deref().map(plain));
    let subject: Vec<_> = who.into_iter().chain(place.into_iter().flatten()).collect();
    let subject = Some(subject.join(", ")).filter(|subject| !subject.is_empty());
    let parts: Vec<_> = subject.into_iter().chain(item.error.as_deref().map(quote)).collect();
    (!parts.is_empty()).then(|| format!("• {}", parts.join(": ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dead(number: usize) -> Item {
        Item {
            kind: "needs_consent".into(),
            provider: Some("zoom".into()),
            user: Some(format!("zoom:{number}")),
            email: Some(format!("user{number}@example.com")),
            error: Some("HTTP 400".into()),
            fix: Some("send them https://meet.example/connect/zoom".into()),
            ..Item::default()
        }
    }

    #[test]
    fn a_message_has_the_address_the_cause_and_the_fix() {
        assert_eq!(
            Message::new(String::new(), Change::Opened, false, vec![dead(1)]).text,
            "meetsync: 1 problem needs attention.\nNeeds consent:\n\
             • `user1@example.com`, zoom: `HTTP 400`\n\
             Fix: send them https://meet.example/connect/zoom"
        );
    }

    #[test]
    fn an_outage_is_summed_up() {
        let items = (0..1000).map(dead).collect();
        let Message { text, count, problems, .. } =
            Message::new(String::new(), Change::Opened, true, items);
        assert_eq!((count, problems.len(), text.lines().count()), (1000, 100, 25));
        assert!(text.contains("for 1000 users") && text.contains("and 980 more"), "{text}");
    }
}
