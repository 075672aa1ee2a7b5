//! The daemon's mirror.
