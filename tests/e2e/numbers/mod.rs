//! Situations that make attendance and outcomes come out wrong, each with its right value.

mod evidence;
mod matching;
mod rescheduling;
mod scene;
mod upgrade;
