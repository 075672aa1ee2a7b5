//! `meetings.db`: its schema, the one thread that writes it, and its queries.
//!
//! The query functions take a connection; [`Store::read`] and [`Store::write`] run them.

pub mod accounts;
pub mod catalog;
mod children;
pub mod erasure;
pub mod failures;
pub mod feed;
mod format;
mod handover;
pub mod history;
mod hosts;
pub mod links;
pub mod lookups;
mod matches;
mod mirrored;
mod occurrences;
mod ownership;
pub mod progress;
mod readers;
pub mod recording_files;
pub mod recordings;
mod rederive;
mod removal;
pub mod retention;
pub mod rules;
pub mod scheduled;
pub mod status;
mod upsert;
pub mod users;
mod writer;

pub use format::{FORMAT, create_directories, open_current, open_or_empty, open_read_only};
pub use mirrored::{Known, Mirrored};
pub use writer::Store;
