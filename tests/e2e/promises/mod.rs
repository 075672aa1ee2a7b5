//! The ways that a grant or rows could be lost in silence, or one job could starve the others.

mod fairness;
mod losses;
mod model;
