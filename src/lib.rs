//! meetsync

mod config;
mod model;
mod support;
#[doc(hidden)]
pub mod sandbox;
