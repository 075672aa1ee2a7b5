//! Finds e-mail addresses in free text.

use std::ops::Range;

/// In bytes, for either half of an address.
const LONGEST_HALF: usize = 255;
/// The at sign as a URL writes it.
const ESCAPED_AT: &str = "%40";

/// Whether the text could hold an address. Most does not, and costs no more than this.
pub fn may_be_in(text: &str) -> bool {
    text.contains('@') || text.contains(ESCAPED_AT)
}

/// Where the addresses that `is_wanted` picks stand, in order. It is given them in lower case.
/// Part of a longer address is not an address: `ada@` is not in `nada@` or `mary.ada@`.
pub fn find(text: &str, is_wanted: impl Fn(&str) -> bool) -> Vec<Range<usize>> {
    let mut signs: Vec<_> = text.match_indices('@').chain(text.match_indices(ESCAPED_AT)).collect();
    signs.sort_unstable();
    let mut found: Vec<Range<usize>> = Vec::new();
    for (at, sign) in signs {
        let domain = at + sign.len();
        let taken = found.last().map_or(0, |range| range.end);
        let ends = ends(&text[domain..]);
        let starts = starts(&text[..at]).into_iter().filter(|start| *start >= taken);
        let mut candidates =
            starts.flat_map(|start| ends.iter().map(move |end| start..domain + end));
        found.extend(candidates.find(|range| {
            is_wanted(
                &format!("{}@{}", &text[range.start..at], &text[domain..range.end]).to_lowercase(),
            )
        }));
    }
    found
}

/// A letter or digit of a script that puts spaces between its words.
fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() && !matches!(c, '\u{e00}'..='\u{eff}' | '\u{2e80}'..)
}

/// Where an address whose first half ends `before` could start, nearest first.
fn starts(before: &str) -> Vec<usize> {
    let is_outside = |c: char| c.is_whitespace() || "\"<>(),;:@[]\\".contains(c);
    let half = before
        .char_indices()
        .rev()
        .take_while(|(at, c)| !is_outside(*c) && before.len() - at <= LONGEST_HALF);
    let is_start = |at: &usize| {
        let earlier = &before[..*at];
        let follows_escape = earlier.len() >= 3 && earlier.as_bytes()[earlier.len() - 3] == b'%';
        follows_escape
            || !earlier.trim_end_matches(['.', '-', '_', '+', '\'']).ends_with(is_in_word)
    };
    half.map(|(at, _)| at).filter(is_start).collect()
}

/// Where an address whose domain begins `after` could end.
fn ends(after: &str) -> Vec<usize> {
    let is_inside = |c: char| {
        c.is_alphanumeric() || c == '.' || c == '-' || (!c.is_ascii() && !c.is_whitespace())
    };
    let half = after.char_indices().take_while(|(at, c)| is_inside(*c) && *at < LONGEST_HALF);
    let is_end = |end: &usize| {
        let rest = &after[*end..];
        !rest.strip_prefix('.').unwrap_or(rest).starts_with(is_in_word)
    };
    half.map(|(at, c)| at + c.len_utf8()).filter(is_end).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_found_in_any_setting_but_not_within_another() {
        let found = |text: &str| find(text, |address| address == "ada@example.com").len();
        for text in [
            "ADA@Example.COM",
            "Ada <ada@example.com>",
            "with ada@example.com.",
            "'ada@example.com'",
            "1:1/ada@example.com-notes",
            "mailto:ada@example.com?subject=x",
            "x@example.org;ada@example.com",
            "与ada@example.com的会议",
            "/users/ada%40example.com/meetings",
            "to%3Dada%40example.com",
        ] {
            assert_eq!(found(text), 1, "{text}");
        }
        for text in [
            "nada@example.com",
            "mary.ada@example.com",
            "d'ada@example.com",
            "ada@example.com.au",
            "ada@example.community",
            "@ é@ @é %40",
        ] {
            assert_eq!(found(text), 0, "{text}");
        }
    }
}
