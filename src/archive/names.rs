//! The names of archived files.

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};

use crate::store::recording_files::StoredFile;
use crate::support::fingerprint;

/// In bytes. File systems allow 255 for the whole name.
const LONGEST_TITLE: usize = 80;

/// Tells a user's files apart. Unlike the row's id, it outlives `meetings.db`.
pub fn tag(file: &StoredFile) -> String {
    fingerprint(format!("{}\n{}", file.recording, file.source_id))
}

pub fn file_name(file: &StoredFile) -> String {
    let date =
        file.recorded_at.map_or("undated".into(), |time| time.utc().date_naive().to_string());
    let title = words(file.title.as_deref().unwrap_or_default());
    let plain = |extension: &&str| {
        (1..=12).contains(&extension.len()) && extension.bytes().all(|b| b.is_ascii_alphanumeric())
    };
    let extension = file.extension.as_deref().filter(plain).unwrap_or("bin");
    format!("{date}{title}-{}.{extension}", tag(file))
}

/// A title's words, each after a hyphen: letters, digits and the marks that combine with them.
fn words(title: &str) -> String {
    let mut words = String::new();
    // The joiners only shape a word's letters.
    let title = title.replace(['\u{200c}', '\u{200d}'], "");
    for word in title.split(|c: char| !c.is_alphanumeric() && !is_mark(c)) {
        let word = word.trim_start_matches(is_mark);
        if !word.is_empty() {
            words.push('-');
            words.push_str(word);
        }
    }
    let mut end = words.floor_char_boundary(LONGEST_TITLE);
    while words[end..].starts_with(is_mark) {
        end = words.floor_char_boundary(end - 1);
    }
    words.truncate(end);
    words
}

fn is_mark(c: char) -> bool {
    GeneralCategoryGroup::Mark.contains(CodePointMapData::<GeneralCategory>::new().get(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_keep_their_marks_and_nothing_else() {
        for (title, expected) in [
            ("साप्ताहिक बैठक", "-साप्ताहिक-बैठक"),
            ("ประชุมที่นี่", "-ประชุมที่นี่"),
            ("Cafe\u{301}: Q&A", "-Cafe\u{301}-Q-A"),
            ("../\u{2764}\u{fe0f}\0x", "-x"),
        ] {
            assert_eq!(words(title), expected);
        }
        assert!(words(&format!("a{}", "e\u{301}".repeat(60))).ends_with("e\u{301}"));
    }
}
