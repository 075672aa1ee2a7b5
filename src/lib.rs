//! meetsync

#[doc(hidden)]
pub mod sandbox;
