//! Finds whose each entry of an account's listing is.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use tracing::warn;

use super::items::Item;
use super::run::Run;
use super::work::Depth;
use crate::model::{Kind, Stream};
use crate::provider::{Ask, Entry, Host, Listed};
use crate::store::accounts::{self, StrayHost};
use crate::users::{Directory, Owner};

pub struct Hosts {
    pub directory: Arc<Directory>,
    /// Hosts whom the directory lacks, and who each turned out to be.
    strays: HashMap<String, Option<i64>>,
}

impl Hosts {
    pub async fn load(run: &Run<'_>, depth: Depth) -> Result<Self> {
        let directory = run.context.directory(&*run.provider, &run.session, false).await?;
        let provider = run.provider.facts().name;
        let mut strays = run.read(move |db| accounts::stray_hosts(db, provider)).await?;
        // A complete listing asks about the unmatched ones again.
        strays.retain(|stray| stray.user_id.is_some() || depth == Depth::Recent);
        Ok(Self {
            directory,
            strays: strays.into_iter().map(|stray| (stray.host, stray.user_id)).collect(),
        })
    }

    /// The entries that are to be stored, each with its owner.
    pub async fn assign<T: Item>(
        &mut self,
        run: &Run<'_>,
        page: Vec<Listed<T>>,
    ) -> Result<Vec<(i64, Listed<T>)>> {
        let mut assigned = Vec::with_capacity(page.len());
        for mut listed in page {
            let owner = match listed
                .host
                .as_ref()
                .map_or(Owner::Unknown, |host| self.directory.owner(host))
            {
                Owner::User(id) => Some(id),
                Owner::Nobody => None,
                Owner::Unknown => self.stray(run, &listed).await?,
            };
            let Some((owner, host_id)) =
                owner.and_then(|id| self.directory.active.get_key_value(&id))
            else {
                continue;
            };
            if let Ok(Entry::Whole(item) | Entry::Partial { part: Some(item), .. }) =
                &mut listed.entry
            {
                item.host_id().get_or_insert_with(|| host_id.clone());
            }
            assigned.push((*owner, listed));
        }
        Ok(assigned)
    }

    /// A host may have changed their address since. If they match nobody, that is reported.
    async fn stray<T: Item>(&mut self, run: &Run<'_>, listed: &Listed<T>) -> Result<Option<i64>> {
        let name = match &listed.host {
            Some(Host::Address(name) | Host::Id(name)) => Some(name),
            None => None,
        };
        if let Some(known) = name.and_then(|name| self.strays.get(name)) {
            return Ok(*known);
        }
        let mut owner = Owner::Unknown;
        let can_ask =
            T::STREAM == Stream::History && listed.kind == Kind::Meeting && listed.entry.is_ok();
        if can_ask && !matches!(listed.host, Some(Host::Id(_))) {
            let ask = Ask {
                id: listed.source_id.clone(),
                kind: listed.kind,
                part: None,
                seen: true,
                is_recheck: false,
            };
            match run.provider.past_meeting(&run.session, ask).await {
                Ok(fetched) => {
                    owner =
                        fetched.item.host_id.map_or(owner, |id| self.directory.owner(&Host::Id(id)))
                }
                Err(error) if error.stops_the_run() || error.may_pass() => return Err(error.into()),
                Err(_) => {}
            }
        }
        let user_id = match owner {
            Owner::User(id) => Some(id),
            Owner::Nobody => return Ok(None),
            Owner::Unknown => None,
        };
        let provider = run.provider.facts().name;
        if user_id.is_none() {
            warn!(
                event = "host_unmatched",
                provider,
                stream = T::STREAM.as_str(),
                item = listed.source_id
            );
        }
        // A webinar cannot say who its host is, but one of their meetings still may.
        if can_ask || T::STREAM != Stream::History {
            self.strays.extend(name.map(|name| (name.clone(), user_id)));
        }
        if name.is_some() || user_id.is_none() {
            let host = name.cloned().unwrap_or_else(|| "(not named)".into());
            let stray = StrayHost { host, user_id, last_at: listed.at.unwrap_or(run.started_at) };
            run.write(move |db, _| Ok((0, accounts::note_stray_host(db, provider, &stray)?)))
                .await?;
        }
        Ok(user_id)
    }
}
