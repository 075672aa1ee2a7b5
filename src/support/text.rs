//! Reads text files as people save them, and makes foreign text safe to show.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, bail};
use bytesize::ByteSize;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use secrecy::SecretString;

/// Far above any real config, secret or key file.
pub const SMALL_FILE: u64 = 1 << 20;

/// Reads at most `limit` bytes, and refuses a longer input.
pub fn read_bounded(input: impl Read, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        bail!("it is larger than the limit of {}", ByteSize(limit));
    }
    Ok(bytes)
}

/// Reads a small file of UTF-8 or UTF-16 text.
pub fn read_unicode(path: &Path) -> Result<String> {
    decode_unicode(&read_bounded(File::open(path)?, SMALL_FILE)?)
}

/// Reads a file that holds one secret.
pub fn read_secret(path: &Path) -> Result<SecretString> {
    let contents = read_unicode(path)?;
    if contents.split_whitespace().count() != 1 {
        bail!("it must hold the secret and nothing else");
    }
    Ok(contents.trim().into())
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode_unicode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=127, ..] => (UTF_16BE, 0),
        [1..=127, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let bad = text.find('\0').or_else(|| text.find('\u{fffd}').filter(|_| malformed));
    if let Some(at) = bad {
        let line = line_at(&text, at);
        bail!("line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8");
    }
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// As [`decode_unicode`], but a line that is not UTF-8 is read as Windows-1252, which older
/// Western editors and spreadsheets save.
pub fn decode_western(bytes: &[u8]) -> Result<String> {
    decode_unicode(bytes).or_else(|error| {
        if bytes.contains(&0) {
            return Err(error);
        }
        let decode = |line| match str::from_utf8(line) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => WINDOWS_1252.decode_without_bom_handling(line).0,
        };
        let text: String = bytes.split_inclusive(|&byte| byte == b'\n').map(decode).collect();
        decode_unicode(text.as_bytes())
    })
}

/// The line, from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&b| b == b'\n').count() + 1
}

/// Whether a character could drive a terminal or reorder what it shows.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line of text that a terminal shows as it is.
pub fn printable(text: &str) -> String {
    text.replace(is_unprintable, " ")
}

/// Printable text of at most `limit` characters.
pub fn shorten(text: &str, limit: usize) -> String {
    let mut short = printable(text);
    if short.chars().count() > limit {
        short = short.chars().take(limit - 1).chain(['…']).collect();
    }
    short
}

/// A number with its noun: "1 user", "2 users". The noun's plural must end in a plain "s".
pub fn count(number: impl Display, noun: &str) -> String {
    plural(number, noun, &format!("{noun}s"))
}

/// A number with the words that agree with it: "1 user has", "2 users have".
pub fn plural(number: impl Display, one: &str, many: &str) -> String {
    let number = number.to_string();
    let words = if number == "1" { one } else { many };
    format!("{number} {words}")
}

/// The known word that `word` is most likely a slip for.
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::normalized_damerau_levenshtein(&word, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness > 0.6)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

/// Escapes what JSON allows raw in a string but a terminal acts on. The value is the same.
pub fn escape_in_json(json: &str) -> Cow<'_, str> {
    let raw = |c: char| c > '~' && is_unprintable(c);
    if (json.is_ascii() && !json.contains('\x7f')) || !json.contains(raw) {
        return json.into();
    }
    json.chars()
        .map(|c| if raw(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() })
        .collect()
}
