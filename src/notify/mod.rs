//! Announces `status`'s problems at `notify.url`, when they open and when they clear.

mod chat;
mod check;
mod ledger;
mod memory;
mod message;
mod notifier;
mod snapshot;
mod webhook;

pub use check::check;
pub use notifier::Notifier;
