//! What a meeting service must offer, and one folder for each that does.

pub mod bluejeans;
pub mod collect;
mod credentials;
mod error;
mod events;
mod facts;
mod http;
mod json;
mod listing;
mod raw;
mod registry;
mod service;
mod session;
pub mod shape;
mod source;
mod tape;
mod webex;
mod witness;
mod zoom;

pub use credentials::{AccountCredentials, Authorization, Consent, MissingScope, Revocation};
pub use error::{Error, ErrorKind, Result};
pub use events::{Delivery, Hint, Refusal, Topic, Webhooks};
pub use facts::{Cost, Day, Facts, LimitScope, Policy};
pub use http::{Clients, Traffic};
pub use listing::{Entry, Hints, Host, Listed, Page, Pages, Query, Reach, Unaskable, Width};
pub use registry::Providers;
pub use service::{Account, Provider};
pub use session::{Access, Priority, Session, Terms, TokenSource, Tokens};
pub use shape::Shape;
pub use source::{AccountSource, Ask, Fetched, Member, ScheduleQuery, Source};
pub use witness::{Exchange, Witness};
