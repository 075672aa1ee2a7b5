//! Situations that make attendance and outcomes come out wrong, each with its right value, and
//! what is left of them after retention and erasure.

mod archive;
mod captures;
mod erasure;
mod evidence;
mod hosts;
mod matching;
mod rescheduling;
mod retention;
mod scene;
mod upgrade;
