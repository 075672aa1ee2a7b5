//! What is Webex's own. The suites that name no provider run on it too.

mod captures;
mod grants;
mod history;
mod listings;
mod recordings;
mod schedule;
