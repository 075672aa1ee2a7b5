//! Keeps users' grants alive in `private/tokens.db`.
//!
//! The invariants: one refresh of a grant at a time, across processes; a refresh that has been
//! sent is never abandoned; its result is on disk before it is used; no error erases a token.

mod grant;
mod keeper;
mod key;
mod lease;
mod rotation;
mod vault;

pub use grant::{Grant, GrantKey, now_ms};
pub use keeper::Keeper;
pub use lease::Lease;
pub use vault::{FORMAT, Trouble, Vault, owners, troubles};
