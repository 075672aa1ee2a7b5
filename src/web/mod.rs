//! The listener: consent pages, webhooks, health and metrics.

mod app;
mod consent;
mod pages;
mod routes;
mod server;
mod states;
mod webhooks;

pub use app::App;
pub use routes::router;
pub use server::serve;
