//! The Webex API.

mod call;
mod history;
mod ids;
mod oauth;
mod options;
mod people;
mod recordings;
mod routes;
mod schedule;
mod scopes;

pub use options::WebexOptions;
pub(crate) use routes::handle;
pub(crate) use scopes::SCOPES;
