//! One try at an item: what is asked for, and the writing of what became of it.

use std::collections::BTreeMap;

use async_trait::async_trait;
use rusqlite::Connection;

use super::decide::{self, Case, Verdict, Why};
use super::run::Run;
use crate::model::{Kind, Timestamp};
use crate::provider::{self, Ask, ErrorKind, Fetched, Unaskable};
use crate::store::failures::{self, Failure};
use crate::store::{Mirrored, lookups, users};

#[async_trait]
pub trait Item: Mirrored + Clone {
    const CAN_BE_DELETED: bool;
    /// A refusal of one item by plan or scope is a refusal of all, so it turns the stream off.
    const ALL_OR_NONE: bool;

    /// `owner` is who has it stored, unless it is certainly new.
    async fn fetch(
        run: &Run<'_>,
        ask: Ask<Self>,
        owner: Option<i64>,
    ) -> provider::Result<Fetched<Self>>;

    fn source_id(&self) -> &str;

    /// When it took place, if `sync.since` applies to it.
    fn at(&self) -> Option<Timestamp>;

    /// Whether the provider is still working on it.
    fn is_unfinished(&self) -> bool;

    /// Whether more of it may come that no listing will show.
    fn may_grow(&self) -> bool {
        false
    }

    /// The provider's id for its host.
    fn host_id(&mut self) -> &mut Option<String>;
}

pub struct Wanted<T> {
    pub owner: i64,
    pub source_id: String,
    pub kind: Kind,
    pub at: Option<Timestamp>,
    pub part: Option<Box<T>>,
    pub digest: Option<String>,
    pub why: Why,
    pub is_new: bool,
    pub is_recheck: bool,
    pub failing_since: Option<Timestamp>,
}

pub type Attempt<T> = (Wanted<T>, provider::Result<Fetched<T>>);

/// Writes what became of each item whose owner is still there. Returns how many changed a
/// mirrored row, and the ids of those that are left in doubt.
pub fn apply<T: Item>(
    db: &Connection,
    batch: &[Attempt<T>],
    kept_for: i64,
    now: Timestamp,
) -> rusqlite::Result<(u64, Vec<String>)> {
    let mut by_owner = BTreeMap::<_, Vec<_>>::new();
    for attempt in batch {
        by_owner.entry(attempt.0.owner).or_default().push(attempt);
    }
    let (mut changed, mut doubts) = (0, Vec::new());
    for (owner, attempts) in by_owner {
        if !users::is_present(db, owner)? {
            continue;
        }
        let items: Vec<_> = attempts.iter().copied().filter_map(to_save).collect();
        let mut saved = T::save_all(&items, db, owner, now)?.into_iter();
        let has_failures = failures::any(db, owner, T::STREAM)?;
        for (wanted, result) in attempts {
            let (id, mut did_change) = (&wanted.source_id, false);
            let trouble = match result {
                Ok(Fetched { gap, .. }) => {
                    did_change = saved.next() == Some(true);
                    did_change |= wanted.why == Why::Unlisted && T::unlisted(db, owner, id, now)?;
                    // What is missing from an item that exists is no evidence against the item.
                    gap.as_ref().map(|gap| (gap, Why::Listed))
                }
                Err(error) => Some((error, wanted.why)),
            };
            match trouble {
                Some(trouble) => {
                    did_change |= fail(db, wanted, trouble, kept_for, now, &mut doubts)?
                }
                None if has_failures => failures::clear(db, owner, T::STREAM, id)?,
                None => {}
            }
            changed += u64::from(did_change);
        }
    }
    Ok((changed, doubts))
}

/// The item that was fetched, if one was, and the digest to store with it.
fn to_save<T: Item>((wanted, result): &Attempt<T>) -> Option<(&T, Option<String>)> {
    let Fetched { item, digest, .. } = result.as_ref().ok()?;
    let digest = wanted.digest.as_deref().or(digest.as_deref());
    Some((item, digest.map(if item.may_grow() { decide::provisional } else { str::to_owned })))
}

/// Acts on what an error says about its item. Says whether a mirrored row changed.
fn fail<T: Item>(
    db: &Connection,
    wanted: &Wanted<T>,
    (error, why): (&provider::Error, Why),
    kept_for: i64,
    now: Timestamp,
    doubts: &mut Vec<String>,
) -> rusqlite::Result<bool> {
    let Wanted { owner, source_id: id, at, failing_since, .. } = wanted;
    let (user, mut changed) = (*owner, false);
    if let Some(Unaskable::Instances(meeting)) = Unaskable::of(id)
        && error.is(ErrorKind::Forbidden)
        && lookups::was_handed_over(db, user, meeting)?
    {
        return failures::clear(db, user, T::STREAM, id).map(|()| false);
    }
    let is_stored = T::known(db, user, id)?.is_some();
    let case = Case {
        why,
        is_stored,
        can_be_deleted: T::CAN_BE_DELETED,
        at: *at,
        failing_since: *failing_since,
    };
    let verdict = decide::judge(error, case, now);
    match (&verdict, &wanted.part) {
        (Verdict::Forget, _) => changed = T::forgotten(db, user, id, kept_for, now)?,
        (Verdict::Disown, _) => changed = T::disowned(db, user, id, now)?,
        (Verdict::Doubt, _) => doubts.push(id.clone()),
        (Verdict::Retry | Verdict::GiveUp, Some(part)) if !is_stored => {
            changed = part.save(db, user, None, now)?
        }
        _ => {}
    }
    if matches!(verdict, Verdict::Retry | Verdict::GiveUp | Verdict::Doubt) {
        let failure = Failure {
            source_id: id.clone(),
            at: *at,
            error: error.to_string(),
            permanent: verdict == Verdict::GiveUp,
        };
        failures::record(db, user, T::STREAM, &failure, now)?;
    } else {
        failures::clear(db, user, T::STREAM, id)?;
    }
    Ok(changed)
}
