//! meetsync

mod config;
mod model;
mod provider;
mod store;
mod support;
mod tokens;
#[doc(hidden)]
pub mod sandbox;
