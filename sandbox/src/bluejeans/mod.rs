//! The BlueJeans API.

mod account;
mod errors;
mod history;
mod invitations;
mod meetings;
mod oauth;
mod pattern;
mod query;
mod recordings;
mod routes;
mod scopes;

pub(crate) use routes::handle;
pub(crate) use scopes::SCOPES;
