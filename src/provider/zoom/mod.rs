//! Zoom, through a user-managed OAuth app, a Server-to-Server app, or both.

mod client;
mod endpoints;
mod errors;
mod history;
mod oauth;
mod provider;
mod recordings;
mod reports;
mod schedule;
mod scopes;
mod settings;
mod shapes;
mod webhooks;
mod webinars;
mod window;
mod wire;

pub use provider::{FACTS, open};
