//! Keeps users' grants alive in `private/tokens.db`, and gets accounts their tokens.
//!
//! The invariants: one refresh of a grant at a time, across processes; a refresh that has been
//! sent is never abandoned; its result is on disk before it is used; no error erases a token.

mod account;
mod grant;
mod keeper;
mod key;
mod lease;
mod offline;
mod rotation;
mod secrets;
mod vault;
mod verdict;

#[cfg(test)]
pub use grant::Setback;
pub use grant::{Grant, GrantKey, GrantState, now_ms};
pub use keeper::Keeper;
pub use lease::Lease;
pub use offline::{check_file, check_key, copy, quick_check, rotate_key, survey};
pub use rotation::rotate;
