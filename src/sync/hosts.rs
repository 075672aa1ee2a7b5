//! Finds whose each entry of an account's listing is.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use tracing::warn;

use super::items::Item;
use super::run::Run;
use super::work::Depth;
use crate::model::{Kind, Stream, Subject};
use crate::provider::{self, Ask, Entry, Host, Listed};
use crate::store::accounts::{self, StrayHost};
use crate::store::progress::{self, Progress};
use crate::users::{Directory, Owner};

pub struct Hosts<T> {
    pub directory: Arc<Directory>,
    /// Hosts whom the directory lacks, and who each turned out to be.
    strays: HashMap<String, Option<i64>>,
    /// Entries whose host one of their other meetings may yet reveal.
    set_aside: Vec<Listed<T>>,
    has_shown_a_basic_host: bool,
}

enum Finding {
    Settled(Option<i64>),
    NotYet,
}

impl<T: Item> Hosts<T> {
    pub async fn load(run: &Run<'_>, depth: Depth) -> Result<Self> {
        let directory = run.context.directory(&*run.provider, &run.session, false).await?;
        let provider = run.provider.facts().name;
        let strays = run.read(move |db| accounts::stray_hosts(db, provider)).await?;
        // A complete listing asks about the unmatched ones again.
        let settled = strays.iter().filter(|stray| {
            stray.user_id.is_some() || (depth == Depth::Recent && stray.ask_about.is_none())
        });
        let mut hosts = Self {
            directory,
            strays: settled.map(|stray| (stray.host.clone(), stray.user_id)).collect(),
            set_aside: Vec::new(),
            has_shown_a_basic_host: false,
        };
        // Until the first listing is over, none would go back for what was passed over.
        if T::STREAM == Stream::History && run.before.covered_until.is_some() {
            for stray in strays {
                hosts.ask_again(run, stray).await?;
            }
        }
        Ok(hosts)
    }

    /// Repeats a lookup that got no answer. Whoever is found has had meetings passed over, so
    /// they lose their cursor, and this run's listing goes back for them.
    async fn ask_again(&mut self, run: &Run<'_>, waiting: StrayHost) -> Result<()> {
        let Some(meeting) = &waiting.ask_about else { return Ok(()) };
        let owner = match waiting.user_id {
            Some(id) => Some(Owner::User(id)),
            None => self.host_of(run, meeting).await?,
        };
        let Some(owner) = owner else { return Ok(()) };
        let user_id = if let Owner::User(id) = owner { Some(id) } else { None };
        self.strays.insert(waiting.host.clone(), user_id);
        let found = StrayHost { user_id, ask_about: None, ..waiting };
        let provider = run.provider.facts().name;
        run.write(move |db, _| {
            accounts::forget_stray_host(db, provider, &found.host)?;
            if owner != Owner::Nobody {
                accounts::note_stray_host(db, provider, &found)?;
            }
            if let Some(user) = user_id.map(Subject::User) {
                let behind =
                    Progress { covered_until: None, ..progress::get(db, user, T::STREAM)? };
                progress::set(db, user, T::STREAM, &behind)?;
            }
            Ok((0, ()))
        })
        .await
    }

    /// Whose a past meeting is, by its host's id. `None` if the provider gave no answer.
    async fn host_of(&self, run: &Run<'_>, meeting: &str) -> provider::Result<Option<Owner>> {
        let ask = Ask {
            id: meeting.into(),
            kind: Kind::Meeting,
            part: None,
            seen: true,
            is_recheck: false,
        };
        match run.provider.past_meeting(&run.session, ask).await.map(|fetched| fetched.item.host_id)
        {
            Ok(Some(id)) => Ok(Some(self.directory.owner(&Host::Id(id)))),
            Err(error) if error.stops_the_run() => Err(error),
            Err(error) if error.may_pass() => Ok(None),
            _ => Ok(Some(Owner::Unknown)),
        }
    }

    /// The entries that are to be stored, each with its owner.
    pub async fn assign(
        &mut self,
        run: &Run<'_>,
        page: Vec<Listed<T>>,
    ) -> Result<Vec<(i64, Listed<T>)>> {
        let mut owned = Vec::with_capacity(page.len());
        for listed in page {
            let finding = match listed
                .host
                .as_ref()
                .map_or(Owner::Unknown, |host| self.directory.owner(host))
            {
                Owner::User(id) => Finding::Settled(Some(id)),
                Owner::Nobody => Finding::Settled(None),
                Owner::Unknown => self.stray(run, &listed).await?,
            };
            match finding {
                Finding::Settled(owner) => owned.extend(owner.map(|owner| (owner, listed))),
                Finding::NotYet => self.set_aside.push(listed),
            }
        }
        for listed in std::mem::take(&mut self.set_aside) {
            match name_of_host(&listed).and_then(|name| self.strays.get(name)) {
                Some(owner) => owned.extend(owner.map(|owner| (owner, listed))),
                None => self.set_aside.push(listed),
            }
        }
        owned.retain(|(owner, _)| self.directory.active.contains_key(owner));
        for (owner, listed) in &mut owned {
            if let Ok(Entry::Whole(item) | Entry::Partial { part: Some(item), .. }) =
                &mut listed.entry
                && item.host_id().is_none()
            {
                *item.host_id() = self.directory.active.get(owner).cloned();
            }
        }
        let is_of_basic = |(owner, listed): &(i64, Listed<T>)| {
            listed.entry.is_ok() && self.directory.basic.contains(owner)
        };
        if !self.has_shown_a_basic_host && owned.iter().any(is_of_basic) {
            self.has_shown_a_basic_host = true;
            let provider = run.provider.facts().name;
            run.write(move |db, _| Ok((0, accounts::note_basic_host(db, provider, T::STREAM)?)))
                .await?;
        }
        Ok(owned)
    }

    /// A host may have changed their address since. If they match nobody, that is reported.
    async fn stray(&mut self, run: &Run<'_>, listed: &Listed<T>) -> Result<Finding> {
        let name = name_of_host(listed);
        if let Some(known) = name.and_then(|name| self.strays.get(name)) {
            return Ok(Finding::Settled(*known));
        }
        // A webinar cannot say who its host is, but one of their meetings still may.
        let mut is_settled =
            T::STREAM != Stream::History || !matches!(listed.host, Some(Host::Address(_)));
        let (mut owner, mut ask_about) = (Owner::Unknown, None);
        let can_ask =
            T::STREAM == Stream::History && listed.kind == Kind::Meeting && listed.entry.is_ok();
        if can_ask && !matches!(listed.host, Some(Host::Id(_))) {
            match self.host_of(run, &listed.source_id).await? {
                Some(found) => (owner, is_settled) = (found, true),
                None => ask_about = name.map(|_| listed.source_id.clone()),
            }
        }
        let user_id = match owner {
            Owner::User(id) => Some(id),
            Owner::Nobody => return Ok(Finding::Settled(None)),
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
        if is_settled {
            self.strays.extend(name.map(|name| (name.clone(), user_id)));
        }
        if name.is_some() || user_id.is_none() {
            let host = name.cloned().unwrap_or_else(|| "(not named)".into());
            let last_at = listed.at.unwrap_or(run.started_at);
            let stray = StrayHost { host, user_id, ask_about, last_at };
            run.write(move |db, _| Ok((0, accounts::note_stray_host(db, provider, &stray)?)))
                .await?;
        }
        Ok(if is_settled { Finding::Settled(user_id) } else { Finding::NotYet })
    }
}

fn name_of_host<T>(listed: &Listed<T>) -> Option<&String> {
    listed.host.as_ref().map(|(Host::Address(name) | Host::Id(name))| name)
}
