//! Decides what is due, pulls it, and hands it to the store. It names no provider.
//!
//! A *run* is one stream of one user or account, and is the queue's unit of work. A *pass* is
//! the runs that fell due together. Either may be killed at any point and repeated.
//!
//! `due`, `cursor`, `decide` and `queue` are the rules, and do no I/O.

mod attempts;
mod context;
mod cursor;
mod decide;
mod due;
mod edits;
mod events;
mod fresh_links;
mod hosts;
mod inbox;
mod items;
mod links;
mod listings;
mod once;
mod plan;
mod queue;
mod retention;
mod run;
mod runner;
mod streams;
mod syncer;
mod work;

pub use edits::{store_cancellation, store_meeting};
pub use events::follow_events;
pub use fresh_links::{FileLink, fresh_links};
pub use inbox::{Inbox, InboxState};
pub use once::sync_once;
pub use plan::{plan_due, plan_links, sync_now};
pub use retention::{prune_changes, prune_history, set_history_floor};
pub use streams::history_hints;
pub use syncer::Syncer;
pub use work::{Job, Mode};
