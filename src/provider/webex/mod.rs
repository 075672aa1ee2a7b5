//! Webex, through an Integration to which each user consents for themself.

mod calls;
mod client;
mod history;
mod numbers;
mod oauth;
mod paging;
mod provider;
mod recordings;
mod schedule;
mod shapes;
mod windows;
mod wire;

pub use provider::{FACTS, open};
