//! First contact with a provider: one user's read calls, held against what we assume of them.

mod anonymise;
mod compare;
pub mod save;
pub mod tour;
mod verdict;

pub use verdict::{Outcome, Verdict, judge};
