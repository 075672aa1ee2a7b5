//! Checks traffic against the vendors' API descriptions, and the sandbox against its own promises.
//!
//! The descriptions are not ours to commit, so the tests that read them from
//! `../shared/providers` are ignored by default: `cargo test --test contract -- --ignored`.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod description;
mod deviations;
mod sandbox;
mod schema;
