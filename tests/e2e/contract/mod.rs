//! Checks traffic against the vendors' API descriptions, and the sandbox against its own promises.
//!
//! The descriptions are not ours to commit, so the tests that read them from
//! `$MEETSYNC_VENDOR_DOCS` are ignored by default: `cargo test -- --ignored --skip soak`.

pub mod description;
mod deviations;
mod sandbox;
mod schema;
