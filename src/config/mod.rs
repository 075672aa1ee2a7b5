//! Loads and validates the settings. `config.example.toml` documents every key.

mod dates;
mod error;
mod example;
mod http;
mod notify;
mod postgres;
mod providers;
mod retention;
mod schedule;
mod secret;
mod settings;
mod source;
mod storage;
mod values;

pub use dates::{date, date_or_time};
pub use error::UsageError;
pub use example::Example;
pub use http::Http;
pub use providers::{BLUEJEANS_API, BLUEJEANS_AUTHORIZE};
pub use secret::{Credentials, prefer_credential};
pub use settings::{Config, DEFAULT_FILES, Log};
pub use storage::{Archive, Storage};
pub use values::{BLUEJEANS_READ_SCOPES, duration, is_loopback, provider_url, timezone};
