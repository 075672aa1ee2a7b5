//! Who is one person within a meeting, and how long each was there.
//!
//! A person is an address, else the provider's id for them, else a name. The `attendance` view
//! groups connections in the same way.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use super::Participant;

/// With a number, it stands for the provider's id of someone who was erased.
pub const ERASED_PERSON: &str = "erased:";

/// What one connection adds to its meeting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Presence {
    /// Who it is, where the connection has no address but its name is not all that is known.
    pub person: Option<String>,
    /// The seconds that none of the same person's earlier connections cover.
    pub counted_seconds: Option<i64>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Identity<'a> {
    /// In lower case.
    Address(Cow<'a, str>),
    ProviderId(&'a str),
    Name(&'a str),
    /// Nothing is known, so the connection at this position is a person of its own.
    Nobody(usize),
}

/// Who is behind each connection. An id stands for the address that it has on another one.
pub fn identities(connections: &[Participant]) -> Vec<Identity<'_>> {
    let mut addresses = HashMap::<&str, Cow<str>>::new();
    for connection in connections {
        if let (Some(id), Some(email)) = (&connection.person_id, &connection.email) {
            let address = lower_case(email);
            if addresses.get(id.as_str()).is_none_or(|known| address < *known) {
                addresses.insert(id, address);
            }
        }
    }
    let mut identities = Vec::with_capacity(connections.len());
    for (position, connection) in connections.iter().enumerate() {
        identities.push(match (&connection.email, &connection.person_id, &connection.name) {
            (Some(email), _, _) => Identity::Address(lower_case(email)),
            (None, Some(id), _) => match addresses.get(id.as_str()) {
                Some(address) => Identity::Address(address.clone()),
                None => Identity::ProviderId(id),
            },
            (None, None, Some(name)) => Identity::Name(name),
            (None, None, None) => Identity::Nobody(position),
        });
    }
    identities
}

fn lower_case(address: &str) -> Cow<'_, str> {
    let has_capitals = address.bytes().any(|byte| byte.is_ascii_uppercase());
    if has_capitals { address.to_ascii_lowercase().into() } else { address.into() }
}

/// One for each connection, in the same order.
pub fn presences(connections: &[Participant]) -> Vec<Presence> {
    let identities = identities(connections);
    let mut presences: Vec<_> = connections
        .iter()
        .zip(&identities)
        .map(|(connection, identity)| Presence {
            person: match identity {
                Identity::Address(address) if connection.email.is_none() => {
                    Some(address.to_string())
                }
                Identity::ProviderId(id) if id.starts_with(ERASED_PERSON) => Some(id.to_string()),
                Identity::ProviderId(id) => Some(format!("id:{id}")),
                _ => None,
            },
            counted_seconds: connection.duration_seconds,
        })
        .collect();

    let mut by_join: Vec<_> = (0..connections.len()).collect();
    by_join.sort_by_key(|&index| (connections[index].joined_at, connections[index].left_at));
    let mut covered_until = BTreeMap::new();
    for index in by_join {
        let connection = &connections[index];
        if connection.in_waiting_room {
            presences[index].counted_seconds = Some(0);
        } else if let Some((joined, left)) = connection.joined_at.zip(connection.left_at) {
            let covered = covered_until.entry(&identities[index]).or_insert(joined);
            presences[index].counted_seconds = Some((left - joined.max(*covered)).max(0));
            *covered = left.max(*covered);
        }
    }
    presences
}

/// `None` if no connection has a known length.
pub fn total_seconds(presences: &[Presence]) -> Option<i64> {
    presences.iter().filter_map(|presence| presence.counted_seconds).reduce(i64::saturating_add)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::model::Timestamp;

    /// An address, an id and a name, each empty if unknown.
    type Who = [&'static str; 3];

    fn connection(who: Who, from: i64, to: i64) -> Participant {
        let [email, person_id, name] = who.map(|text| (!text.is_empty()).then(|| text.to_owned()));
        Participant {
            name,
            email,
            person_id,
            joined_at: Timestamp::from_unix(from),
            left_at: Timestamp::from_unix(to),
            duration_seconds: Some(to - from),
            device: None,
            is_moderator: None,
            in_waiting_room: false,
            raw: String::new(),
        }
    }

    #[test]
    fn a_person_is_an_address_else_an_id_else_a_name() {
        for (first, second, people) in [
            (["ada@example.com", "1", "Ada"], ["ADA@example.com", "2", "Phone"], 1),
            (["ada@example.com", "", "Ada"], ["other@example.com", "", "Ada"], 2),
            (["ada@example.com", "1", "Ada"], ["", "1", "Phone"], 1),
            (["", "1", "Sam"], ["", "2", "Sam"], 2),
            (["", "1", "Sam"], ["", "1", "Samuel"], 1),
            (["", "1", "Sam"], ["", "", "Sam"], 2),
            (["", "", "Sam"], ["", "", "Sam"], 1),
            (["", "", "ada@example.com"], ["ada@example.com", "", "Ada"], 2),
            (["", "", ""], ["", "", ""], 2),
        ] {
            let both = [connection(first, 0, 60), connection(second, 0, 60)];
            assert_eq!(total_seconds(&presences(&both)), Some(60 * people), "{first:?} {second:?}");
        }
    }

    #[test]
    fn no_second_counts_twice_in_any_order() {
        let people: [&[Who]; 4] = [
            &[["ada@example.com", "1", "Ada"], ["ADA@example.com", "", "Phone"]],
            &[["", "2", "Sam"], ["", "2", "Samuel"]],
            &[["", "3", "Sam"]],
            &[["", "", "Sam"]],
        ];
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut connections, mut seconds) = (Vec::new(), HashSet::new());
            for _ in 0..rng.usize(1..12) {
                let (person, from) = (rng.usize(..people.len()), rng.i64(0..100));
                let (who, to) = (rng.choice(people[person]).unwrap(), from + rng.i64(0..50));
                let in_waiting_room = rng.u8(..5) == 0;
                connections.push(Participant { in_waiting_room, ..connection(*who, from, to) });
                if !in_waiting_room {
                    seconds.extend((from..to).map(|second| (person, second)));
                }
            }
            for _ in 0..3 {
                rng.shuffle(&mut connections);
                let total = total_seconds(&presences(&connections));
                assert_eq!(total, Some(seconds.len() as i64), "seed {seed}");
            }
        }
    }
}
