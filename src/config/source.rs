//! The config file and the environment, as one flat set of `section.key` values.
//!
//! No error from here quotes a line of the file, since any line may hold a secret.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use config::{Environment, File, FileFormat, Value, ValueKind};

use super::error::{Result, UsageError};
use crate::support::{files, text};

pub struct Source {
    file: Option<PathBuf>,
    base: PathBuf,
    /// The file's text, if it was not Unicode and its code page had to be assumed.
    assumed_text: Option<String>,
    environment: HashMap<String, String>,
    values: BTreeMap<String, String>,
    known: Vec<String>,
}

/// The `MEETSYNC_` variables. Those named `MEETSYNC_SECTION__KEY` are settings.
pub fn environment() -> HashMap<String, String> {
    std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .filter(|(name, _)| name.starts_with("MEETSYNC_"))
        .collect()
}

impl Source {
    pub fn open(file: Option<&Path>, environment: HashMap<String, String>) -> Result<Self> {
        let mut settings = environment.clone();
        settings.retain(|name, _| name.contains("__"));
        let overrides = Environment::with_prefix("MEETSYNC")
            .prefix_separator("_")
            .separator("__")
            .source(Some(settings));
        let Toml { contents, assumed } = file.map(read_toml).transpose()?.unwrap_or_default();
        let merged = config::Config::builder()
            .add_source(File::from_str(&contents, FileFormat::Toml))
            .add_source(overrides)
            .build()
            .map_err(|_| UsageError("a key's name is malformed; see config.example.toml".into()))?;
        let mut values = BTreeMap::new();
        flatten(String::new(), merged.cache, &mut values);
        let base = files::parent(file.unwrap_or(Path::new("")));
        let base = std::path::absolute(base).unwrap_or_else(|_| base.to_owned());
        Ok(Self {
            file: file.map(Path::to_owned),
            base,
            assumed_text: assumed.then_some(contents),
            environment,
            values,
            known: Vec::new(),
        })
    }

    pub fn file(&self) -> Option<PathBuf> {
        self.file.clone()
    }

    /// The value of `key` as text, unless it is unset or empty.
    pub fn text(&mut self, key: &str) -> Option<String> {
        self.known.push(key.to_owned());
        let value = self.values.remove(key)?;
        Some(value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    /// As [`Self::text`], for a value in which a wrongly assumed letter would never be seen.
    pub fn exact_text(&mut self, key: &str) -> Result<Option<String>> {
        let value = self.text(key);
        if let (Some(value), Some(contents)) = (&value, &self.assumed_text)
            && !value.is_ascii()
            && let Some(offset) = contents.find(value)
        {
            let line = text::line_at(contents, offset);
            let fix = "and a secret's letters cannot be guessed; save the file as UTF-8";
            return Err(self.error(key, format!("line {line} is not UTF-8, {fix}")));
        }
        Ok(value)
    }

    /// `parse` says what a good value looks like when it refuses one.
    pub fn optional<T>(
        &mut self,
        key: &str,
        parse: impl Fn(&str) -> anyhow::Result<T>,
    ) -> Result<Option<T>> {
        let value = self.text(key).map(|value| parse(&value));
        value.transpose().map_err(|fix| self.error(key, fix))
    }

    pub fn get<T>(
        &mut self,
        key: &str,
        default: &str,
        parse: impl Fn(&str) -> anyhow::Result<T>,
    ) -> Result<T> {
        let value = self.text(key);
        parse(value.as_deref().unwrap_or(default)).map_err(|fix| self.error(key, fix))
    }

    pub fn path(&mut self, key: &str) -> Result<Option<PathBuf>> {
        let path = self.optional(key, super::values::text)?;
        Ok(path.map(|path| self.resolve(&path)))
    }

    /// Relative paths start at the config file.
    pub fn resolve(&self, path: &str) -> PathBuf {
        self.base.join(path)
    }

    pub fn is_overridden(&self, key: &str) -> bool {
        self.environment.contains_key(&variable(key))
    }

    pub fn error(&self, key: &str, fix: impl std::fmt::Display) -> UsageError {
        let origin = match &self.file {
            _ if self.is_overridden(key) => format!(" (from {})", variable(key)),
            Some(file) => format!(" in {}", file.display()),
            None => String::new(),
        };
        UsageError(format!("{}{origin}: {fix}", text::shorten(key, 80)))
    }

    pub fn known_keys(&self) -> impl Iterator<Item = &str> {
        self.known.iter().map(String::as_str)
    }

    /// Call after every key has been asked for.
    pub fn refuse_unknown_keys(&self) -> Result<()> {
        for meant in self.known_keys().map(variable) {
            let slip = meant.replace("__", "_");
            if self.environment.contains_key(&slip) {
                return Err(UsageError(format!(
                    "{slip} sets nothing; did you mean {meant}, with two underscores?"
                )));
            }
        }
        let Some(key) = self.values.keys().next() else {
            return Ok(());
        };
        let name = format!(".{}", key.rsplit('.').next().unwrap_or(key));
        let misplaced = || self.known_keys().filter(|known| known.ends_with(&name));
        let guess = text::closest(key, misplaced())
            .or_else(|| misplaced().next())
            .or_else(|| text::closest(key, self.known_keys()));
        Err(match guess {
            Some(guess) => self.error(key, format!("unknown key; did you mean {guess}?")),
            None => self.error(key, "unknown key; config.example.toml lists them all"),
        })
    }
}

fn variable(key: &str) -> String {
    format!("MEETSYNC_{}", key.replace('.', "__").to_uppercase())
}

#[derive(Default)]
struct Toml {
    contents: String,
    /// Whether it was not Unicode.
    assumed: bool,
}

fn decode(path: &Path) -> anyhow::Result<Toml> {
    let bytes = text::read_bounded(std::fs::File::open(path)?, text::SMALL_FILE)?;
    let assumed = text::decode_unicode(&bytes).is_err();
    Ok(Toml { contents: with_plain_spaces(&text::decode_western(&bytes)?), assumed })
}

/// Text copied from a web page has no-break spaces, which TOML refuses outside quotes.
fn with_plain_spaces(contents: &str) -> String {
    let mend = |line: &str| {
        let (key, quoted) = line.split_at(line.find(['"', '\'']).unwrap_or(line.len()));
        format!("{}{}\n", key.replace('\u{a0}', " "), quoted.trim_end())
    };
    contents.lines().map(mend).collect()
}

fn read_toml(path: &Path) -> Result<Toml> {
    let name = path.display();
    let Toml { contents, assumed } = decode(path).map_err(|error| {
        let fix = if path.exists() { "" } else { "; `meetsync init` writes one" };
        UsageError(format!("cannot read the config file {name}: {error}{fix}"))
    })?;
    if let Err(error) = contents.parse::<toml::Table>() {
        let line = text::line_at(&contents, error.span().map_or(0, |span| span.start));
        return Err(UsageError(format!(
            "{name}, line {line}: not valid TOML ({}); write key = \"value\", with straight \
             quotes and plain spaces",
            text::shorten(error.message(), 100)
        )));
    }
    Ok(Toml { contents, assumed })
}

/// Lists become comma-separated text, which is also how the environment gives them.
fn flatten(key: String, value: Value, values: &mut BTreeMap<String, String>) {
    match value.kind {
        ValueKind::Table(table) => {
            let dot = if key.is_empty() { "" } else { "." };
            for (name, value) in table {
                flatten(format!("{key}{dot}{name}"), value, values);
            }
        }
        ValueKind::Array(items) => {
            let items: Vec<_> = items.iter().map(Value::to_string).collect();
            values.insert(key, items.join(","));
        }
        scalar => {
            values.insert(key, scalar.to_string());
        }
    }
}
