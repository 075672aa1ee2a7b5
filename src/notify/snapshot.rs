//! The problems that are open at one moment, in the ledger's terms and in a message's.

use std::collections::{BTreeMap, HashMap};

use super::ledger::{Change, Ledger, News, Sighting, Subject};
use super::message::{Item, Message};
use crate::health::Problem;
use crate::model::{Timestamp, User};
use crate::support::fingerprint;

/// These do not pass by themselves. Any other kind is given `notify.patience` to do so.
const LASTING: [&str; 3] = ["needs_consent", "not_configured", "stream_off"];
/// This is not retried until it is over, so no failed retry can show that it persists.
const WAITED_OUT: &str = "rate_limited";
/// While one of these is open, `status` cannot tell whether the others are.
const HIDING: [&str; 2] = ["needs_consent", "tokens_unusable"];

pub struct Snapshot {
    /// By key. One user's failed items in one stream are one problem, told by the latest.
    problems: BTreeMap<String, Problem>,
    users: Vec<User>,
}

impl Snapshot {
    pub fn new(mut problems: Vec<Problem>, users: Vec<User>) -> Self {
        problems.sort_by_key(|problem| problem.failed_at);
        let keyed = problems.into_iter().map(|problem| (key(&subject(&problem)), problem));
        Self { problems: keyed.collect(), users }
    }

    pub fn sightings(&self) -> BTreeMap<String, Sighting> {
        let sighting = |problem: &Problem| Sighting {
            subject: subject(problem),
            failed_at: problem
                .failed_at
                .filter(|_| problem.kind != WAITED_OUT)
                .map(Timestamp::unix),
            hides_others: HIDING.contains(&problem.kind),
        };
        self.problems.iter().map(|(key, problem)| (key.clone(), sighting(problem))).collect()
    }

    /// It is worded from today's users on every try, so it never names one who was erased.
    pub fn message(&self, news: &News, ledger: &Ledger) -> Message {
        let users: HashMap<_, _> =
            self.users.iter().map(|user| (fingerprint(user.handle()), user)).collect();
        let entries = || news.keys.iter().filter_map(|key| Some((key, ledger.entry(key)?)));
        let items = entries().map(|(key, entry)| {
            let Subject { kind, provider, user_digest, stream, .. } = entry.subject.clone();
            let user = user_digest.and_then(|digest| users.get(&digest));
            let open = self.problems.get(key).filter(|_| news.change == Change::Opened);
            Item {
                kind,
                provider,
                user: user.map(|user| user.handle()),
                email: user.and_then(|user| user.email.clone()),
                stream,
                error: open.and_then(|problem| problem.error.clone()),
                fix: open.map(|problem| problem.fix.clone()),
            }
        });
        let mut items: Vec<_> = items.collect();
        items.sort_by_cached_key(|it| (!LASTING.contains(&it.kind.as_str()), it.email.clone()));
        let identity: Vec<_> = entries().map(|(key, entry)| (key, entry.opened_at)).collect();
        let id = fingerprint(format!("{:?} {identity:?}", news.change));
        Message::new(id, news.change, entries().any(|(_, entry)| entry.in_outage), items)
    }
}

fn subject(problem: &Problem) -> Subject {
    let provider = problem.user.as_ref().and_then(|handle| handle.split_once(':'));
    Subject {
        kind: problem.kind.into(),
        provider: provider.map(|(provider, _)| provider.into()),
        user_digest: problem.user.as_ref().or(problem.about.as_ref()).map(fingerprint),
        stream: problem.stream.map(|stream| stream.as_str().into()),
        lasting: LASTING.contains(&problem.kind),
    }
}

fn key(Subject { kind, provider, user_digest, stream, .. }: &Subject) -> String {
    fingerprint(serde_json::json!([kind, provider, user_digest, stream]).to_string())
}
