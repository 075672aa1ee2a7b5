//! The Zoom API, for a user's own token and for the Server-to-Server app.

mod account_routes;
mod call;
mod errors;
mod forms;
mod history;
mod meetings;
mod oauth;
mod paging;
mod recordings;
mod reports;
mod routes;
mod scopes;
mod users;
mod webinars;

pub(crate) use forms::timestamp;
pub(crate) use meetings::event_scheduled;
pub(crate) use recordings::event_recording;
pub(crate) use routes::handle;
pub(crate) use scopes::SCOPES;
