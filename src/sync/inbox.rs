//! Events that have been answered and not yet acted on.
//!
//! Each is an empty file whose name holds its ids. So it needs no database, which may be busy;
//! copies of an event are one file; and a batch costs one flush of the directory.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::Notify;

use crate::config::Storage;
use crate::model::Timestamp;
use crate::provider::Hint;
use crate::support::files;

/// Past this an event is refused with a 503, and the provider sends it again later.
const MOST_WAITING: usize = 10_000;
const LONGEST_NAME: usize = 255;
/// How long a finished event is remembered, so that its copies keep slowing down.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(900);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Event {
    pub provider: String,
    pub hint: Hint,
}

/// What came of acting on an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    /// The tables changed, or the event is none of our business.
    Done,
    /// The provider shows nothing new, which may be lag or a mere copy.
    Unchanged,
    /// Part of the item is still to come.
    Unfinished,
    /// The item is not there yet, or could not be fetched.
    Missing,
}

impl Finding {
    /// How many tries in a row may end like this before polling is left to find the change.
    fn patience(self) -> u32 {
        match self {
            Self::Done => 0,
            Self::Unchanged => 4,
            Self::Unfinished => 6,
            Self::Missing => 12,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Waiting,
    /// `again` says that a copy has come since it began.
    Running {
        again: bool,
    },
    Finished,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    phase: Phase,
    /// Tries in a row that found nothing new.
    idle_tries: u32,
    not_before: Instant,
}

impl Entry {
    fn new(now: Instant) -> Self {
        Self { phase: Phase::Waiting, idle_tries: 0, not_before: now }
    }

    fn after_a_copy(self) -> Self {
        let phase = if matches!(self.phase, Phase::Running { .. }) {
            Phase::Running { again: true }
        } else {
            Phase::Waiting
        };
        Self { phase, ..self }
    }

    /// The pause doubles with each try that finds nothing new, whatever prompted it.
    fn after(self, finding: Finding, now: Instant) -> Self {
        let idle_tries =
            if finding == Finding::Done { 0 } else { self.idle_tries.saturating_add(1) };
        let pause = Duration::from_millis(500 << idle_tries.min(12)).min(LONGEST_PAUSE);
        let goes_on =
            self.phase == (Phase::Running { again: true }) || idle_tries < finding.patience();
        Self {
            phase: if goes_on { Phase::Waiting } else { Phase::Finished },
            idle_tries,
            not_before: now + pause,
        }
    }
}

pub struct Inbox {
    dir: PathBuf,
    entries: Mutex<HashMap<Event, Entry>>,
    pub(super) stirred: Notify,
}

/// One provider's inbox, as another process sees it.
#[derive(Serialize)]
pub struct InboxState {
    pub last_event_at: Option<Timestamp>,
    pub waiting: usize,
}

impl InboxState {
    pub fn read(storage: &Storage, provider: &str) -> Self {
        let waiting = stored(&dir_in(storage)).filter(|event| event.provider == provider).count();
        Self { last_event_at: Self::last_event_at(storage, provider), waiting }
    }

    pub(super) fn last_event_at(storage: &Storage, provider: &str) -> Option<Timestamp> {
        let modified = dir_in(storage).join(marker(provider)).metadata().ok()?.modified().ok()?;
        Some(chrono::DateTime::<chrono::Utc>::from(modified).into())
    }
}

impl Inbox {
    /// Takes up the events that an earlier daemon left.
    pub fn open(storage: &Storage) -> Self {
        let (dir, now) = (dir_in(storage), Instant::now());
        let entries = stored(&dir).map(|event| (event, Entry::new(now))).collect();
        Self { dir, entries: Mutex::new(entries), stirred: Notify::new() }
    }

    /// Returns once the hints are on disk.
    pub async fn put(&self, provider: &str, hints: Vec<Hint>) -> Result<()> {
        let events = hints.into_iter().map(|hint| Event { provider: provider.into(), hint });
        let events: Vec<_> = events.filter_map(|event| Some((event.file_name()?, event))).collect();
        {
            let mut entries = self.entries.lock();
            let new = events.iter().filter(|(_, event)| !entries.contains_key(event)).count();
            if entries.len() + new > MOST_WAITING {
                entries.retain(|_, entry| entry.phase != Phase::Finished);
            }
            if new > 0 && entries.len() + new > MOST_WAITING {
                bail!("the inbox is full");
            }
            // First, so that a try which ends now does not take the file away again.
            for (_, event) in &events {
                let entry =
                    entries.entry(event.clone()).or_insert_with(|| Entry::new(Instant::now()));
                *entry = entry.after_a_copy();
            }
        }
        let (dir, marker) = (self.dir.clone(), marker(provider));
        let write = move || -> io::Result<()> {
            files::create_dir(&dir, 0o700)?;
            events.iter().try_for_each(|(name, _)| {
                files::open_or_create(&dir.join(name), 0o600).map(drop)
            })?;
            files::open_or_create(&dir.join(marker), 0o600)?.set_modified(SystemTime::now())?;
            File::open(&dir)?.sync_all()
        };
        let written = tokio::task::spawn_blocking(write).await;
        self.stirred.notify_one();
        Ok(written??)
    }

    /// The events whose turn has come, and when the next one's does.
    pub(super) fn take_due(&self, now: Instant) -> (Vec<Event>, Option<Instant>) {
        let mut entries = self.entries.lock();
        entries.retain(|_, entry| {
            entry.phase != Phase::Finished || now < entry.not_before + REMEMBERED_FOR
        });
        let (mut due, mut next) = (Vec::new(), None::<Instant>);
        for (event, entry) in entries.iter_mut().filter(|(_, entry)| entry.phase == Phase::Waiting)
        {
            if entry.not_before <= now {
                entry.phase = Phase::Running { again: false };
                due.push(event.clone());
            } else {
                next = Some(next.map_or(entry.not_before, |next| next.min(entry.not_before)));
            }
        }
        (due, next)
    }

    pub(super) fn settle(&self, event: &Event, finding: Finding) {
        let mut entries = self.entries.lock();
        let Some(entry) = entries.get_mut(event) else { return };
        *entry = entry.after(finding, Instant::now());
        if let (Phase::Finished, Some(name)) = (entry.phase, event.file_name()) {
            // A file that stays is only acted on once more.
            let _ = fs::remove_file(self.dir.join(name));
        }
        self.stirred.notify_one();
    }
}

impl Event {
    /// `None` for ids that are longer than any real one.
    fn file_name(&self) -> Option<String> {
        let Hint { topic, id, host, of_account } = &self.hint;
        let ids = serde_json::to_vec(&(&self.provider, topic, id, host, of_account)).ok()?;
        Some(URL_SAFE_NO_PAD.encode(ids)).filter(|name| name.len() <= LONGEST_NAME)
    }

    fn from_file_name(name: &str) -> Option<Self> {
        let (provider, topic, id, host, of_account) =
            serde_json::from_slice(&URL_SAFE_NO_PAD.decode(name).ok()?).ok()?;
        Some(Self { provider, hint: Hint { topic, id, host, of_account } })
    }
}

fn dir_in(storage: &Storage) -> PathBuf {
    storage.private().join("inbox")
}

/// The file whose time is that of the provider's last event.
fn marker(provider: &str) -> String {
    format!("{provider}.last")
}

fn stored(dir: &std::path::Path) -> impl Iterator<Item = Event> + use<> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    entries.filter_map(|entry| Event::from_file_name(entry.file_name().to_str()?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::Topic;

    /// The tries that an event costs when a copy comes every `gap` for a minute.
    fn tries(gap: Duration, finding: impl Fn(usize) -> Finding) -> usize {
        let start = Instant::now();
        let (mut entry, mut tries) = (Entry::new(start), 0);
        for tick in 1..40_000 {
            let elapsed = Duration::from_millis(100 * tick);
            if elapsed.as_secs() < 60 && elapsed.as_millis().is_multiple_of(gap.as_millis()) {
                entry = entry.after_a_copy();
            }
            if entry.phase == Phase::Waiting && entry.not_before <= start + elapsed {
                entry = entry.after(finding(tries), start + elapsed);
                tries += 1;
            }
        }
        assert_eq!(entry.phase, Phase::Finished);
        tries
    }

    #[test]
    fn copies_cost_few_tries_and_a_missing_item_is_waited_for() {
        let (flood, never) = (Duration::from_millis(300), Duration::from_secs(99));
        let once_new = |tries| if tries == 0 { Finding::Done } else { Finding::Unchanged };
        assert_eq!(tries(never, once_new), 1);
        assert_eq!(tries(flood, once_new), 8);
        assert_eq!(tries(never, |_| Finding::Missing), 12);
        assert_eq!(
            tries(never, |tries| if tries < 3 { Finding::Missing } else { Finding::Done }),
            4
        );
    }

    #[test]
    fn any_id_makes_a_plain_file_name_that_reads_back() {
        let hint = Hint {
            topic: Topic::Removal(Some(7)),
            id: "../a/\0b==".into(),
            host: None,
            of_account: true,
        };
        let event = Event { provider: "p".into(), hint };
        let name = event.file_name().unwrap();
        assert!(name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)));
        assert_eq!(Event::from_file_name(&name), Some(event));
    }
}
