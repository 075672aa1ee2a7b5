//! Reads the import file as people and spreadsheets save it.
//!
//! No message quotes a cell, since with the columns mixed up any cell may hold a token.

use anyhow::{Context, Result, bail, ensure};
use csv::{Reader, ReaderBuilder, StringRecord};
use secrecy::SecretString;

use crate::provider::Providers;
use crate::support::text;

const MOST_ROWS: usize = 100_000;
const LONGEST_TOKEN: usize = 8192;
/// How far down the header may be, below a title or notes.
const HEADER_WITHIN: usize = 50;
const COLUMNS: [&str; 2] = ["provider", "refreshtoken"];

pub struct Row {
    pub line: u64,
    /// The provider's name and the token, or what is wrong with the row.
    pub grant: Result<(&'static str, SecretString), String>,
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Row>> {
    let workbook = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0");
    ensure!(!workbook, "it is a spreadsheet workbook or an archive; save it as CSV");
    let contents = text::decode_western(bytes)?;
    let found = [b',', b';', b'\t', b'|']
        .into_iter()
        .find_map(|delimiter| find_header(&contents, delimiter));
    let (reader, header) = found
        .context("no header line has both of the columns provider and refresh_token; add one")?;
    let (provider, token) = (column(&header, COLUMNS[0])?, column(&header, COLUMNS[1])?);

    let mut rows = Vec::new();
    let (mut line, mut counted_to) = (1, 0);
    for record in reader.into_records() {
        let record = record?;
        // The reader's own position is before any blank lines that it skipped.
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let start = contents.len() - contents[start..].trim_start_matches('\n').len();
        line += contents[counted_to..start].matches('\n').count() as u64;
        counted_to = start;
        let open_quote = record.iter().any(|cell| cell.contains('\n'))
            && contents[start..].matches('"').count() % 2 == 1;
        ensure!(
            !open_quote,
            "a quote on line {line} is never closed, which would hide the rows after it"
        );
        if record.iter().all(|cell| tidy(cell).is_empty()) || is_header(&record) {
            continue;
        }
        ensure!(rows.len() < MOST_ROWS, "it has more than the limit of {MOST_ROWS} rows; split it");
        let cell = |index| tidy(record.get(index).unwrap_or_default());
        rows.push(Row { line, grant: grant(cell(provider), cell(token)) });
    }
    Ok(rows)
}

/// The header, and the reader just past it.
fn find_header(contents: &str, delimiter: u8) -> Option<(Reader<&[u8]>, StringRecord)> {
    let mut reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(contents.as_bytes());
    let header = reader.records().take(HEADER_WITHIN).flatten().find(is_header)?;
    Some((reader, header))
}

fn is_header(record: &StringRecord) -> bool {
    COLUMNS.iter().all(|name| record.iter().any(|cell| simplified(cell) == *name))
}

fn column(header: &StringRecord, name: &str) -> Result<usize> {
    let found: Vec<_> = header
        .iter()
        .enumerate()
        .filter(|(_, cell)| simplified(cell) == name)
        .map(|(index, _)| index)
        .collect();
    match found[..] {
        [index] => Ok(index),
        _ => bail!("more than one column is named {}; keep one", name.replace("token", "_token")),
    }
}

fn simplified(cell: &str) -> String {
    cell.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Without the space, invisible marks and stray quotes that copying and pasting add.
fn tidy(cell: &str) -> &str {
    cell.trim_matches(|c: char| {
        c.is_whitespace()
            || matches!(c, '"' | '\'' | '\u{200b}'..='\u{200f}' | '\u{feff}' | '\u{1a}')
    })
}

fn grant(provider: &str, token: &str) -> Result<(&'static str, SecretString), String> {
    let known = Providers::known().into_iter().find(|name| *name == simplified(provider));
    let provider =
        known.ok_or_else(|| format!("the provider must be {}", Providers::known().join(" or ")))?;
    let problem = match token {
        "" => "the refresh_token is empty",
        _ if token.len() > LONGEST_TOKEN => "the refresh_token is too long to be one",
        _ if token.contains("E+") && token.replace(',', ".").parse::<f64>().is_ok() => {
            "a spreadsheet has turned the refresh_token into a number; format the column as text \
             and paste it again"
        }
        _ if !token.bytes().all(|byte| byte.is_ascii_graphic()) => {
            "the refresh_token holds a space or another character that no token has; copy it again"
        }
        _ => return Ok((provider, token.into())),
    };
    Err(problem.into())
}
