//! meetsync keeps users' OAuth grants alive and mirrors their meetings into SQLite.
//!
//! The supported library interface is the [`bluejeans`] client and the types that its
//! calls take and return. `examples/bluejeans.rs` runs it against the built-in sandbox.

mod archive;
mod backup;
mod cli;
mod config;
mod daemon;
mod health;
mod model;
mod notify;
mod postgres;
mod probe;
mod provider;
mod report;
mod services;
mod store;
mod support;
mod sync;
mod tokens;
mod users;
mod web;

/// For implementing [`TokenSource`].
pub use async_trait::async_trait;
#[doc(hidden)]
pub use cli::run_cli;
#[doc(hidden)]
pub use meetsync_sandbox as sandbox;
pub use model::{
    Link, Participant, PastMeeting, Profile, Recording, RecordingFile, ScheduledMeeting, Span,
    Status, Timestamp,
};
pub use provider::{Access, Error, ErrorKind, Session, TokenSource, Tokens, bluejeans};
pub use secrecy::{ExposeSecret, SecretString};
