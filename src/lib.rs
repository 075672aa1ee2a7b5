//! meetsync

mod archive;
mod config;
mod model;
mod provider;
mod store;
mod support;
mod sync;
mod tokens;
#[doc(hidden)]
pub mod sandbox;
