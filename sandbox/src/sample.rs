//! Seeded raw material: made-up people, ids, secrets, and who attends a meeting.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use chrono::TimeDelta;
use fastrand::Rng;
use sha2::{Digest, Sha256};

use super::time::Time;
use super::{Kind, Participant, User};

const FIRST_NAMES: [&str; 23] = [
    "ada", "bram", "chidi", "dana", "emeka", "freya", "goran", "hana", "ines", "jonas", "kiri",
    "lena", "mateo", "nadia", "omar", "priya", "quinn", "rosa", "sami", "tomas", "uma", "viktor",
    "wen",
];
/// Their number shares no factor with that of the first names, so every pair comes up in turn.
const LAST_NAMES: [&str; 5] = ["example", "sample", "madeup", "fiction", "mockup"];
const GUESTS: [&str; 4] = ["Guest", "Zoë Visitor", "Dial-in caller", "Boardroom 2"];

pub(super) struct Sampler {
    pub rng: Rng,
    /// Every client secret and passcode made here.
    pub secrets: Vec<String>,
    last_id: u64,
}

impl Sampler {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), secrets: Vec::new(), last_id: 10_000_000 }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    pub fn id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// A meeting number: unique, since the multiplier is prime to the modulus. Zoom's exceed 32 bits.
    pub fn number(&mut self, kind: Kind) -> u64 {
        let scattered = self.id() * 7_368_787 % 900_000_000;
        match kind {
            Kind::BlueJeans => 100_000_000 + scattered,
            Kind::Zoom => 84_000_000_000 + scattered,
            Kind::Webex => 23_000_000_000 + scattered,
        }
    }

    pub fn word(&mut self, length: usize) -> String {
        (0..length).map(|_| self.rng.alphanumeric()).collect()
    }

    pub fn hex(&mut self) -> String {
        format!("{:032x}", self.rng.u128(..))
    }

    pub fn secret(&mut self) -> String {
        let secret = self.hex();
        self.secrets.push(secret.clone());
        secret
    }

    /// Long enough that finding it in a file is no accident.
    pub fn passcode(&mut self) -> String {
        let passcode = self.rng.u64(10_u64.pow(13)..10_u64.pow(14)).to_string();
        self.secrets.push(passcode.clone());
        passcode
    }

    /// The id of a past meeting. One in four of Zoom's begins with slashes.
    pub fn instance_id(&mut self, kind: Kind, number: &str) -> String {
        let (id, bits) = (self.id(), self.rng.u128(..));
        match kind {
            Kind::BlueJeans => format!("{number}:{id}-{}", uuid(bits)),
            Kind::Zoom if id.is_multiple_of(4) => zoom_uuid(bits | 0xfff << 116),
            Kind::Zoom => zoom_uuid(bits),
            Kind::Webex => format!("{}_I_{id}", webex_id(number)),
        }
    }

    /// Three to five distinct colleagues of the host, out of a staff of at least `users`.
    pub fn team(&mut self, host: &User, users: usize) -> Vec<String> {
        let size = self.rng.usize(3..=5);
        let mut team = Vec::with_capacity(size);
        while team.len() < size {
            let colleague = email(self.rng.usize(..users.max(FIRST_NAMES.len())));
            if colleague != host.email && !team.contains(&colleague) {
                team.push(colleague);
            }
        }
        team
    }

    /// The host, most of `invited` (the first always) and sometimes a guest.
    pub fn attendance(
        &mut self,
        host: &User,
        invited: &[String],
        start: Time,
        end: Time,
    ) -> Vec<Participant> {
        let moderator = Participant::new(&host.name, Some(&host.email), start, end);
        let mut rows = vec![Participant { moderator: true, ..moderator }];
        for (position, email) in invited.iter().enumerate() {
            if position == 0 || self.chance(80) {
                self.attend(&mut rows, Participant::new(&name(email), Some(email), start, end));
            }
        }
        if self.chance(20) {
            let guest = Participant::new(self.pick(&GUESTS), None, start, end);
            self.attend(&mut rows, guest);
        }
        rows.sort_by_key(|row| row.joined);
        rows.shrink_to_fit();
        rows
    }

    /// Adds a person who comes a little late, and may rejoin or connect twice at once.
    fn attend(&mut self, rows: &mut Vec<Participant>, mut row: Participant) {
        let tenth = (row.left - row.joined).num_seconds() / 10;
        let middle = row.joined + TimeDelta::seconds(tenth * self.rng.i64(3..=6));
        row.joined += TimeDelta::seconds(self.rng.i64(0..=tenth));
        row.left -= TimeDelta::seconds(self.rng.i64(0..=tenth));
        row.in_browser = self.chance(25);
        if self.chance(10) {
            rows.push(Participant { left: middle, ..row.clone() });
            row.joined = middle + TimeDelta::seconds(tenth);
        } else if self.chance(6) {
            rows.push(Participant { joined: middle, in_browser: !row.in_browser, ..row.clone() });
        }
        rows.push(row);
    }
}

/// The address of the company's nth person.
pub(super) fn email(index: usize) -> String {
    let first = FIRST_NAMES[index % FIRST_NAMES.len()];
    let last = LAST_NAMES[index % LAST_NAMES.len()];
    match index / (FIRST_NAMES.len() * LAST_NAMES.len()) {
        0 => format!("{first}.{last}@example.com"),
        round => format!("{first}.{last}{round}@example.com"),
    }
}

/// "Ada Example" for `ada.example@example.com`.
pub(super) fn name(email: &str) -> String {
    let mut name = String::with_capacity(email.len());
    for letter in email.chars().take_while(|letter| *letter != '@' && !letter.is_ascii_digit()) {
        name.push(match letter {
            '.' => ' ',
            _ if name.is_empty() || name.ends_with(' ') => letter.to_ascii_uppercase(),
            _ => letter,
        });
    }
    name
}

/// The Zoom id of whoever has this address.
pub(super) fn person_id(email: &str) -> String {
    URL_SAFE_NO_PAD.encode(&Sha256::digest(email)[..16])
}

/// Bits that look random and depend only on `seed`.
pub(super) fn scramble(seed: u64) -> u128 {
    Rng::with_seed(seed).u128(..)
}

pub(super) fn uuid(bits: u128) -> String {
    let hex = format!("{bits:032x}");
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

/// The id of the Webex series, or personal room, that has this meeting number.
pub(super) fn webex_id(number: &str) -> String {
    format!("{:032x}", scramble(number.parse().unwrap_or_default()))
}

pub(super) fn zoom_uuid(bits: u128) -> String {
    STANDARD.encode(bits.to_be_bytes())
}
