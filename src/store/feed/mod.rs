//! The change feed: which rows are new, updated or deleted since a cursor.
//!
//! An insert costs nothing. Ids only grow, so a cursor keeps the highest that it has seen of each
//! table. Triggers log updates and deletes, so those commit with their rows, whoever writes. The
//! log names a row and holds none of its values, which are always read from the table itself.

mod cursor;
mod epochs;
mod lines;
mod log;
mod snapshot;

pub use cursor::{Cursor, Lost};
pub use epochs::{begin_epoch, disown_cursors};
pub use lines::write_lines;
pub use log::{create, installation, prune};
pub use snapshot::{Change, Snapshot};

#[cfg(test)]
mod tests;
