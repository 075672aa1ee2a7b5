//! The real binary, on real SQLite files, against the sandbox over loopback HTTP.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod account;
mod archive;
mod bluejeans_commands;
mod config;
mod consent;
mod contract;
mod convergence;
mod daemon;
mod downstream;
mod faults;
mod files;
mod first_contact;
mod grants;
mod harness;
mod import;
mod journal;
mod keys;
mod notices;
mod numbers;
mod operations;
mod paging;
mod promises;
mod recordings;
mod recurrence;
mod reporting;
mod security;
mod sync;
mod vendor_documents;
mod views;
mod webex;
mod webhooks;
mod zoom;
mod zoom_dialect;
mod zoom_replies;
