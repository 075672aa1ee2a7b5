//! The people who are kept out of the file, and what is left of a record without them.
//!
//! They are known only by keyed hashes, which tell nothing to someone who lacks the key.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::people::{self, ERASED_PERSON};
use super::{
    Exclusions, Participant, PastMeeting, Profile, Recording, ScheduledMeeting, addresses,
};

/// What stands in text where an address stood.
const ERASED: &str = "[erased]";

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Withheld {
    key: String,
    /// By the hash of an address, or of `@domain`.
    entries: BTreeMap<String, Entry>,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Entry {
    /// Erased for good. Otherwise it lasts while the settings exclude it.
    erased: bool,
    /// The hashes of the providers' ids for whoever it covers.
    ids: BTreeSet<String>,
}

impl Withheld {
    pub fn new(key: String) -> Self {
        Self { key, entries: BTreeMap::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn erase(&mut self, address: &str) {
        self.entries.entry(self.hash(&address.to_lowercase())).or_default().erased = true;
    }

    pub fn set_excluded(&mut self, exclusions: &Exclusions) {
        let excluded: HashSet<_> = exclusions.entries().map(|entry| self.hash(entry)).collect();
        self.entries.retain(|hash, entry| entry.erased || excluded.contains(hash));
        for hash in excluded {
            self.entries.entry(hash).or_default();
        }
    }

    /// Without the exclusions. A user who is excluded is purged, which goes by their address.
    pub fn only_erased(&self) -> Self {
        let mut erased = self.clone();
        erased.entries.retain(|_, entry| entry.erased);
        erased
    }

    /// From now on the id is withheld too, if the address is.
    pub fn learn_id(&mut self, address: &str, id: &str) {
        let id = self.hash(id);
        for hash in self.hashes_of(address) {
            if let Some(entry) = self.entries.get_mut(&hash) {
                entry.ids.insert(id.clone());
            }
        }
    }

    /// Whether this id was seen with this very address before it was withheld.
    pub fn had_address(&self, id: &str, address: &str) -> bool {
        let entry = self.entries.get(&self.hash(&address.trim().to_lowercase()));
        entry.is_some_and(|entry| entry.ids.contains(&self.hash(id)))
    }

    pub fn covers_id(&self, id: &str) -> bool {
        let id = self.hash(id);
        self.entries.values().any(|entry| entry.ids.contains(&id))
    }

    pub fn is_in(&self, text: &str) -> bool {
        addresses::may_be_in(text)
            && !addresses::find(text, |address| self.covers(address)).is_empty()
    }

    pub fn text(&self, text: &str) -> String {
        let mut redacted = text.to_owned();
        if addresses::may_be_in(text) {
            for range in addresses::find(text, |address| self.covers(address)).into_iter().rev() {
                redacted.replace_range(range, ERASED);
            }
        }
        redacted
    }

    /// As [`Self::text`], for JSON, whose escapes are no part of the word that follows them.
    pub fn json(&self, json: &str) -> String {
        let (mut redacted, mut rest) = (String::with_capacity(json.len()), json);
        while let Some(at) = rest.find('\\') {
            let length = if rest[at..].starts_with("\\u") { 6 } else { 2 };
            let end = rest.ceil_char_boundary(at + length);
            redacted += &self.text(&rest[..at]);
            redacted += &rest[at..end];
            rest = &rest[end..];
        }
        redacted + &self.text(rest)
    }

    /// Leaves of each withheld person's connections only the times, and that they are one person's.
    pub fn connections(&self, connections: &mut [Participant]) {
        let pseudonyms = self.pseudonyms(connections);
        for (connection, pseudonym) in connections.iter_mut().zip(pseudonyms) {
            if pseudonym.is_some() {
                (connection.name, connection.email, connection.person_id) = (None, None, pseudonym);
                connection.raw.clear();
            }
            self.optional(&mut connection.name);
            self.optional(&mut connection.device);
            connection.raw = self.json(&connection.raw);
        }
    }

    pub fn past_meeting(&self, mut meeting: PastMeeting) -> PastMeeting {
        self.optional(&mut meeting.title);
        self.connections(&mut meeting.participants);
        meeting.raw = self.json(&meeting.raw);
        meeting
    }

    pub fn scheduled_meeting(&self, mut meeting: ScheduledMeeting) -> ScheduledMeeting {
        self.optional(&mut meeting.title);
        meeting.invitees.retain(|invitee| !self.is_in(invitee));
        meeting.raw = self.json(&meeting.raw);
        meeting
    }

    pub fn recording(&self, mut recording: Recording) -> Recording {
        self.optional(&mut recording.title);
        recording.raw = self.json(&recording.raw);
        for file in &mut recording.files {
            file.raw = self.json(&file.raw);
        }
        recording
    }

    pub fn profile(&self, mut profile: Profile) -> Profile {
        let erased = self.only_erased();
        profile.email.take_if(|email| erased.is_in(email));
        erased.optional(&mut profile.name);
        erased.optional(&mut profile.department);
        profile.raw = erased.json(&profile.raw);
        profile
    }

    /// Whether a connection is a withheld person's. A guest may give an address as their name.
    fn is_behind(&self, connection: &Participant) -> bool {
        let address = connection.email.as_ref().or(connection.name.as_ref());
        address.is_some_and(|address| self.is_in(address))
            || connection.person_id.as_ref().is_some_and(|id| self.covers_id(id))
    }

    /// A pseudonym means nothing outside its meeting: it numbers the person's first connection.
    fn pseudonyms(&self, connections: &[Participant]) -> Vec<Option<String>> {
        let identities = people::identities(connections);
        let mut taken: HashSet<_> =
            connections.iter().filter_map(|it| it.person_id.clone()).collect();
        let mut pseudonyms = HashMap::new();
        for (position, (connection, identity)) in connections.iter().zip(&identities).enumerate() {
            if !pseudonyms.contains_key(identity) && self.is_behind(connection) {
                let mut names = (position + 1..).map(|number| format!("{ERASED_PERSON}{number}"));
                pseudonyms.insert(identity, names.find(|name| taken.insert(name.clone())));
            }
        }
        identities.iter().map(|identity| pseudonyms.get(identity).cloned().flatten()).collect()
    }

    fn optional(&self, text: &mut Option<String>) {
        *text = text.as_deref().map(|text| self.text(text));
    }

    fn covers(&self, address: &str) -> bool {
        self.hashes_of(address).iter().any(|hash| self.entries.contains_key(hash))
    }

    /// Of the address and of its domain.
    fn hashes_of(&self, address: &str) -> [String; 2] {
        let address = address.trim().to_lowercase();
        let domain = &address[address.rfind('@').unwrap_or(0)..];
        [self.hash(&address), self.hash(domain)]
    }

    fn hash(&self, text: &str) -> String {
        // HMAC takes a key of any length.
        let mac = Hmac::<Sha256>::new_from_slice(self.key.as_bytes());
        mac.map(|mac| hex::encode(&mac.chain_update(text).finalize().into_bytes()[..16]))
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn excluding(withheld: &mut Withheld, entries: &[&str]) {
        withheld.set_excluded(&Exclusions::parse(entries.iter().copied()).unwrap());
    }

    #[test]
    fn json_loses_the_address_and_stays_json() {
        let mut withheld = Withheld::new("key".into());
        withheld.erase("Ada@Example.com");
        excluding(&mut withheld, &["@board.example"]);
        let raw = r#"{"a":"Hi\nada@example.com","b":"nada@example.com","c":"\u0001bo.li@board.example\\"}"#;
        assert_eq!(
            withheld.json(raw),
            r#"{"a":"Hi\n[erased]","b":"nada@example.com","c":"\u0001[erased]\\"}"#
        );
    }

    #[test]
    fn an_exclusion_can_be_lifted_and_an_erasure_cannot() {
        let mut withheld = Withheld::new("key".into());
        excluding(&mut withheld, &["ada@example.com", "bram@example.com"]);
        withheld.erase("ada@example.com");
        withheld.learn_id("ADA@example.com", "1");
        withheld.learn_id("bram@example.com", "2");
        excluding(&mut withheld, &[]);
        assert!(withheld.is_in("ada@example.com") && withheld.covers_id("1"));
        assert!(!withheld.is_in("bram@example.com") && !withheld.covers_id("2"));
    }
}
