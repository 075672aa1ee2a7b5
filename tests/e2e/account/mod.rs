//! Zoom for a whole company, through one Server-to-Server app.

mod cost;
mod demo;
mod fallbacks;
mod gaps;
mod history;
mod licences;
mod operations;
mod users;
