//! Who is synced: enrols, discovers, pauses and removes users, and erases people.
//!
//! Whatever gives a user a grant or takes their rows away holds that user's lock, and checks its
//! reason again under it.

mod admission;
mod control;
mod discovery;
mod enrol;
mod erasure;
mod lookup;
mod removal;
mod roster;

pub use control::{pause, resume, was_removed, welcome_back};
pub use discovery::{Directory, Owner, discover};
pub use enrol::{Enrolment, Imported, SeenTokens, enrol, import};
pub use erasure::{Address, Erasure, enforce_exclusions, erase, guard_exclusions, preview_erasure};
pub use lookup::{find_user, only_one};
pub use removal::{drop_unowned_grant, remove, removed_by_user};
pub use roster::{Leftovers, reconcile, tidy};
