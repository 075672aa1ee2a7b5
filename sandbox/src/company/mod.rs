//! A whole Zoom account: its Server-to-Server app, its staff and their habits, and its events.

mod app;
mod calendar;
mod delivery;
mod directory;
mod events;
mod generate;
mod habits;
mod limits;
mod options;
mod state;
mod truth;

pub use delivery::{Answer, Delivery};
pub use events::Event;
pub use generate::CompanySpec;
pub use limits::{Class, Counts};
pub use options::{CompanyOptions, Order, Plan};
pub use state::{Company, Member, Status};
