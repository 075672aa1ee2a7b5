//! The mirror in PostgreSQL. It follows the change feed, and nothing in a sync waits for it.

mod batches;
mod cell;
mod definitions;
mod follower;
mod inventory;
mod lag;
mod mirror;
mod plan;
mod session;
mod target;
mod tls;
mod transfer;

pub use follower::follow;
pub use lag::{Lag, lag};
pub use mirror::Mirror;
pub use plan::Takeover;
pub use target::Target;
