//! All the state of every provider. Users are named by their index in `users`.

use std::time::Instant;

use serde::Serialize;
use serde_json::{Value, json};

use super::grants::Grants;
use super::limits::{Exceeded, Limits};
use super::reply::extend;
use super::sample::{Sampler, scramble};
use super::{Company, Kind, Options, Request, User};

/// The providers' data and settings, and what they have seen.
pub struct World {
    /// BlueJeans users first. Grants refer to positions, so never remove or reorder them.
    pub users: Vec<User>,
    pub options: Options,
    /// Requests in the order that they were handled, while `options.keep_log` is set.
    pub log: Vec<Request>,
    pub stats: Stats,
    /// The BlueJeans administrator's own token, which alone may manage applications.
    pub admin_token: String,
    pub bluejeans_client_id: String,
    pub bluejeans_client_secret: String,
    pub zoom_client_id: String,
    pub zoom_client_secret: String,
    pub webex_client_id: String,
    pub webex_client_secret: String,
    /// BlueJeans applications registered through the API.
    pub applications: Vec<Application>,
    pub company: Company,
    pub(super) url: String,
    pub(super) sampler: Sampler,
    pub(super) grants: Grants,
    pub(super) limits: Limits,
    pub(super) link_key: u64,
}

/// A registered BlueJeans application. Its credentials work like the built-in ones.
#[derive(Clone, Debug)]
pub struct Application {
    pub name: String,
    pub redirect_urls: Vec<String>,
    pub client_id: String,
    pub client_secret: String,
}

/// Counters since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Stats {
    pub requests: u64,
    /// Successful refreshes.
    pub refreshes: u64,
    /// Refreshes with a token that had already been replaced.
    pub replayed_refresh_tokens: u64,
    /// Refreshes that came after the grant's access token had expired.
    pub lapsed_tokens: u64,
    /// Calls refused by `rate_limit` or `daily_limit`.
    pub rate_limited: u64,
    pub max_in_flight: u64,
    /// As `max_in_flight`, without OAuth calls and downloads.
    pub max_api_in_flight: u64,
    /// Requests for a signed link that carried an `Authorization` header.
    pub tokens_sent_to_storage: u64,
}

impl World {
    pub(super) fn new(url: String, seed: u64) -> Self {
        let mut sampler = Sampler::new(seed);
        Self {
            users: Vec::new(),
            options: Options::default(),
            log: Vec::new(),
            stats: Stats::default(),
            admin_token: sampler.secret(),
            bluejeans_client_id: sampler.hex(),
            bluejeans_client_secret: sampler.secret(),
            zoom_client_id: sampler.word(22),
            zoom_client_secret: sampler.secret(),
            webex_client_id: format!("C{:032x}", scramble(!seed)),
            webex_client_secret: format!("{:032x}", scramble(!seed ^ 1)),
            applications: Vec::new(),
            company: Company::default(),
            url,
            sampler,
            grants: Grants::default(),
            limits: Limits::default(),
            link_key: fastrand::u64(..),
        }
    }

    /// Every token, code, client secret and passcode ever issued.
    pub fn secrets(&self) -> Vec<String> {
        let mut secrets = self.sampler.secrets.clone();
        secrets.push(self.webex_client_secret.clone());
        secrets.extend(self.grants.secrets().cloned());
        for user in &self.users {
            secrets.push(user.room_passcode.clone());
            secrets.extend(user.meetings.iter().map(|meeting| meeting.passcode.clone()));
            secrets.extend(user.recordings.iter().map(|recording| recording.passcode.clone()));
        }
        secrets.retain(|secret| !secret.is_empty());
        secrets.sort_unstable();
        secrets.dedup();
        secrets
    }

    /// Voids every signed link issued so far, whatever expiry it shows.
    pub fn expire_links(&mut self) {
        self.link_key = self.link_key.wrapping_add(1);
    }

    /// The id and secret of the provider's built-in application.
    pub(super) fn credentials(&self, kind: Kind) -> (&str, &str) {
        match kind {
            Kind::BlueJeans => (&self.bluejeans_client_id, &self.bluejeans_client_secret),
            Kind::Zoom => (&self.zoom_client_id, &self.zoom_client_secret),
            Kind::Webex => (&self.webex_client_id, &self.webex_client_secret),
        }
    }

    pub(super) fn client_secret(&self, kind: Kind, client_id: &str) -> Option<&str> {
        let (built_in, secret) = self.credentials(kind);
        if client_id == built_in {
            return Some(secret);
        }
        let registered = self.applications.iter().find(|app| app.client_id == client_id)?;
        (kind == Kind::BlueJeans).then_some(&registered.client_secret)
    }

    /// Charges one call to the limits that `user` shares, and counts a refusal.
    pub(super) fn charge(&mut self, user: usize, arrived: Instant) -> Result<(), Exceeded> {
        let charged = self.limits.charge(&self.users[user], arrived, &self.options);
        self.stats.rate_limited += u64::from(charged.is_err());
        charged
    }

    /// The body of `/sandbox/stats`.
    pub(super) fn summary(&self) -> Value {
        let total = |count: fn(&User) -> usize| self.users.iter().map(count).sum::<usize>();
        let mut summary = json!({
            "users": self.users.len(),
            "meetings": total(|user| user.meetings.len()),
            "past_meetings": total(|user| user.history.len()),
            "participants": total(|user| user.history.iter().map(|it| it.participants.len()).sum()),
            "recordings": total(|user| user.recordings.len()),
            "files": total(|user| user.recordings.iter().map(|it| it.files.len()).sum()),
        });
        extend(&mut summary, json!(self.stats));
        summary["account_app"] = json!(self.company.counts);
        summary
    }
}
