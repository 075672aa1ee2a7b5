//! Zoom's events. No schedule fires in these tests, so whatever arrives is an event's doing.

mod door;
mod events;
mod inbox;
