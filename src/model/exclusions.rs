//! People who are never to be stored.

use anyhow::{Result, ensure};

/// Addresses, and whole domains as `@domain`, in lower case.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Exclusions(Vec<String>);

impl Exclusions {
    pub fn parse<'a>(entries: impl Iterator<Item = &'a str>) -> Result<Self> {
        let entry = |entry: &str| {
            let domain = entry.split_once('@').map(|(_, domain)| domain);
            ensure!(
                domain.is_some_and(|domain| !domain.is_empty() && !domain.contains('@'))
                    && !entry.contains(['*', '<', '>', ';']),
                "write addresses, or \"@example.com\" for a whole domain"
            );
            Ok(entry.to_lowercase())
        };
        entries.map(entry).collect::<Result<_>>().map(Self)
    }

    pub fn entries(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub fn covers(&self, address: &str) -> bool {
        let address = address.trim().to_lowercase();
        let matches = |entry: &String| {
            if entry.starts_with('@') { address.ends_with(entry) } else { address == *entry }
        };
        self.0.iter().any(matches)
    }
}

/// Covers whomever any of them does.
impl FromIterator<Self> for Exclusions {
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        Self(all.into_iter().flat_map(|exclusions| exclusions.0).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_or_a_whole_domain_is_covered_in_any_letter_case() {
        let list = Exclusions::parse(["Ada@Example.com", "@board.example"].into_iter()).unwrap();
        for (address, covered) in [
            ("ADA@example.com", true),
            ("nada@example.com", false),
            ("bram@Board.example", true),
            ("bram@keyboard.example", false),
        ] {
            assert_eq!(list.covers(address), covered, "{address}");
        }
        assert!(Exclusions::parse(["example.com"].into_iter()).is_err());
    }
}
