//! The findings behind `status`, `check` and the metrics.

mod accounts;
mod capacity;
pub mod checks;
mod credentials;
mod finding;
pub mod instance;
pub mod metrics;
pub mod postgres;
mod problem;
pub mod problems;
pub mod status;

pub use finding::{Finding, Verdict};
pub use problem::Problem;
