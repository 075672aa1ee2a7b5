//! Makes text inert in Slack's and Mattermost's markup.

use crate::support::text::{printable, shorten};

const LONGEST_QUOTE: usize = 300;
const BROADCASTS: [&str; 4] = ["all", "channel", "everyone", "here"];

/// Text from a user or a provider, as a code span that holds no mention and no link.
pub fn quote(text: &str) -> String {
    let text = shorten(text, LONGEST_QUOTE).replace('`', "'").replace("://", ": //");
    format!("`{}`", plain(&text))
}

/// Text whose bare links are ours. It can mention nobody and disguise no link.
pub fn plain(text: &str) -> String {
    let text = printable(text);
    let mut safe = String::new();
    for (at, character) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + character.len_utf8()..]);
        match character {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '(' if before.ends_with(']') => safe.push_str(" ("),
            '@' if !is_within_address(before, after) => safe.push('＠'),
            other => safe.push(other),
        }
    }
    safe
}

fn is_within_address(before: &str, after: &str) -> bool {
    let word = after.split(|c: char| !c.is_ascii_alphanumeric()).next().unwrap_or_default();
    before.ends_with(|c: char| c.is_ascii_alphanumeric())
        && !BROADCASTS.contains(&word.to_lowercase().as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_stays_and_markup_does_not() {
        for (text, quoted) in [
            ("ann_lee+x@allied.example", "`ann_lee+x@allied.example`"),
            ("<!channel> <@U1>", "`&lt;!channel&gt; &lt;＠U1&gt;`"),
            ("@here .@ann x@ALL.example", "`＠here .＠ann x＠ALL.example`"),
            ("<https://a.example|Zoom>", "`&lt;https: //a.example|Zoom&gt;`"),
            ("`\n[Zoom](//a.example)", "`' [Zoom] (//a.example)`"),
            ("&#64;all", "`&amp;#64;all`"),
        ] {
            assert_eq!(quote(text), quoted);
        }
    }

    #[test]
    fn our_own_link_stays() {
        let fix = "send them https://meet.example/connect/zoom";
        assert_eq!(plain(fix), fix);
    }
}
