//! Stand-in BlueJeans, Zoom and Webex servers for the demo, the tests and the benchmarks.
//!
//! They follow the vendors' documents and, being a crate of their own, cannot share the
//! client's types or its mistakes.

mod additions;
mod bluejeans;
mod company;
mod consent;
mod data;
mod fault;
mod generate;
mod grants;
mod limits;
mod occurrences;
mod options;
mod recurrence;
mod reply;
mod request;
mod sample;
mod sandbox;
mod server;
mod storage;
mod time;
mod tokens;
mod webex;
mod world;
mod zoom;

pub use company::{
    Answer, Class, Company, CompanyOptions, CompanySpec, Counts, Delivery, Event, Member, Order,
    Plan, Status,
};
pub use data::{File, FileKind, Kind, Meeting, Participant, PastMeeting, Recording, User};
pub use fault::Fault;
pub use generate::Spec;
pub use occurrences::Occurrence;
pub use options::{Case, DurationUnit, LinkExpiry, LinkField, Options, Rotation};
pub use recurrence::{Recurrence, Repeat};
pub use request::Request;
pub use sandbox::Sandbox;
pub use webex::WebexOptions;
pub use world::{Application, Stats, World};
