//! Decides which problems to announce, and when. It reads no clock and sends nothing.
//!
//! It is what survives a restart, so it knows users only by a digest of their id.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{HOUR, MINUTE};

/// This many users of one provider, in trouble at once, are an outage.
const OUTAGE: usize = 10;
/// News waits for more until it has had this many seconds of quiet: one user's, and several's.
const QUIET_FOR_ONE: i64 = 2;
const QUIET_FOR_SEVERAL: i64 = 10;
/// And no longer than this, so that a dead grant is announced within a minute.
const LONGEST_GATHERING: i64 = 40;
/// Every user is tried within about this long, so an outage takes as long to show and to end.
const ROUND: i64 = HOUR;

/// What a problem is about. It stays the same while the error's words change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subject {
    pub kind: String,
    pub provider: Option<String>,
    /// Of its user, or of whatever else it is about.
    pub user_digest: Option<String>,
    pub stream: Option<String>,
    /// It will not pass by itself.
    pub lasting: bool,
}

/// A problem that is open now.
pub struct Sighting {
    pub subject: Subject,
    /// When the latest failed attempt began, for a problem that is found by trying.
    pub failed_at: Option<i64>,
    /// While it is open, its user's other problems cannot be seen; if it has no user, anyone's.
    pub hides_others: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Opened,
    Cleared,
}

/// One message to send.
#[derive(Debug, PartialEq)]
pub struct News {
    pub change: Change,
    pub keys: Vec<String>,
}

/// Problems by their key. Times are seconds since 1970.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger(BTreeMap<String, Entry>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub subject: Subject,
    pub opened_at: i64,
    pub in_outage: bool,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    /// It may yet pass.
    Watched,
    Due {
        since: i64,
    },
    Announced,
    /// It was announced, and its end has not been.
    Gone {
        since: i64,
    },
}

/// The problems that one outage could explain: those of a provider's users, or else of one kind.
/// Those that last are apart from those that may pass.
type Family = (String, bool);

impl Entry {
    fn family(&self) -> Family {
        let Subject { provider, kind, lasting, .. } = &self.subject;
        (provider.as_ref().unwrap_or(kind).clone(), *lasting)
    }
}

impl Ledger {
    pub fn entry(&self, key: &str) -> Option<&Entry> {
        self.0.get(key)
    }

    /// Takes in what is open now. A problem that may pass is due once it has outlived `patience`,
    /// which for one that is found by trying takes a failed retry.
    pub fn observe(&mut self, open: &BTreeMap<String, Sighting>, patience: i64, now: i64) {
        self.note_the_absent(open, now);
        for (key, Sighting { subject, failed_at, .. }) in open {
            let entry = self.0.entry(key.clone()).or_insert_with(|| Entry {
                subject: subject.clone(),
                opened_at: now,
                in_outage: false,
                stage: Stage::Watched,
            });
            let persists = failed_at.unwrap_or(now) > entry.opened_at + patience;
            entry.stage = match entry.stage {
                Stage::Watched if subject.lasting || persists => Stage::Due { since: now },
                Stage::Gone { .. } => Stage::Announced,
                stage => stage,
            };
        }
        let due = self.0.values().filter(|entry| matches!(entry.stage, Stage::Due { .. }));
        for family in due.map(Entry::family).collect::<BTreeSet<_>>() {
            self.merge_related(&family, now);
        }
    }

    fn note_the_absent(&mut self, open: &BTreeMap<String, Sighting>, now: i64) {
        let hiding = open.values().filter(|sighting| sighting.hides_others);
        let hidden: BTreeSet<_> = hiding.map(|sighting| &sighting.subject.user_digest).collect();
        self.0.retain(|key, entry| match entry.stage {
            _ if open.contains_key(key) => true,
            Stage::Watched | Stage::Due { .. } => false,
            Stage::Gone { .. } => true,
            Stage::Announced => {
                if !hidden.contains(&None) && !hidden.contains(&entry.subject.user_digest) {
                    entry.stage = Stage::Gone { since: now };
                }
                true
            }
        });
    }

    /// What is due takes along its user's other problems, and in an outage everyone's. Those who
    /// join an outage that has been announced get no message of their own.
    fn merge_related(&mut self, family: &Family, now: i64) {
        let is_due = |entry: &Entry| matches!(entry.stage, Stage::Due { .. });
        let mut peers: Vec<_> = self.0.values_mut().filter(|it| it.family() == *family).collect();
        let due = peers.iter().filter(|entry| is_due(entry));
        let newest = due.clone().map(|entry| entry.opened_at).max().unwrap_or(now);
        let due_users: BTreeSet<_> = due.map(|entry| entry.subject.user_digest.clone()).collect();

        // Someone must act on each lasting problem, so only a burst of them counts as one.
        let (_, lasting) = family;
        let since = newest - if *lasting { MINUTE } else { ROUND };
        peers.retain(|it| it.opened_at >= since && !matches!(it.stage, Stage::Gone { .. }));
        let is_outage = count_users(peers.iter().map(|entry| &**entry)) >= OUTAGE;
        let is_known = peers.iter().any(|it| it.in_outage && it.stage == Stage::Announced);
        for entry in peers {
            entry.in_outage |= is_outage && (!lasting || entry.stage != Stage::Announced);
            let same_user = due_users.contains(&entry.subject.user_digest);
            if is_outage && is_known {
                entry.stage = Stage::Announced;
            } else if entry.stage == Stage::Watched && (is_outage || same_user) {
                entry.stage = Stage::Due { since: now };
            }
        }
    }

    pub fn news(&self, now: i64) -> Option<News> {
        let opened = self.gather(Change::Opened, now, |entry| match entry.stage {
            Stage::Due { since } => Some(since),
            _ => None,
        });
        let outages = self.outages_under_way(now);
        opened.or_else(|| {
            self.gather(Change::Cleared, now, |entry| match entry.stage {
                _ if entry.in_outage && outages.contains(&entry.family()) => None,
                Stage::Gone { since } => Some(since),
                _ => None,
            })
        })
    }

    /// An outage ends when its last user has recovered, or a round after its first did.
    fn outages_under_way(&self, now: i64) -> BTreeSet<Family> {
        let members = self.0.values().filter(|entry| entry.in_outage && !entry.subject.lasting);
        let open = members.clone().filter(|entry| entry.stage == Stage::Announced);
        let overdue = members
            .filter(|entry| matches!(entry.stage, Stage::Gone { since } if now - since >= ROUND));
        &open.map(Entry::family).collect::<BTreeSet<_>>() - &overdue.map(Entry::family).collect()
    }

    /// The entries that are `waiting_since` some time, once no more are arriving.
    fn gather(
        &self,
        change: Change,
        now: i64,
        waiting_since: impl Fn(&Entry) -> Option<i64>,
    ) -> Option<News> {
        let waiting = self.0.iter().filter(|(_, entry)| waiting_since(entry).is_some());
        let times = self.0.values().filter_map(&waiting_since);
        let (first, last) = (times.clone().min()?, times.max()?);
        let users = count_users(waiting.clone().map(|(_, entry)| entry));
        let quiet = if users > 1 { QUIET_FOR_SEVERAL } else { QUIET_FOR_ONE };
        let clock_went_back = now < last;
        (now - last >= quiet || now - first >= LONGEST_GATHERING || clock_went_back)
            .then(|| News { change, keys: waiting.map(|(key, _)| key.clone()).collect() })
    }

    /// Until this is called, the same news comes up again.
    pub fn delivered(&mut self, news: &News) {
        for key in &news.keys {
            match news.change {
                Change::Opened => {
                    self.0.entry(key.clone()).and_modify(|entry| entry.stage = Stage::Announced);
                }
                Change::Cleared => {
                    self.0.remove(key);
                }
            }
        }
    }
}

fn count_users<'a>(entries: impl Iterator<Item = &'a Entry>) -> usize {
    entries.filter_map(|entry| entry.subject.user_digest.as_ref()).collect::<BTreeSet<_>>().len()
}

#[cfg(test)]
mod tests;
