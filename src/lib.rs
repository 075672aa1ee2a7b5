//! meetsync

mod config;
mod model;
mod provider;
mod support;
#[doc(hidden)]
pub mod sandbox;
