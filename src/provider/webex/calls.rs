//! The name that each read call has in errors, and in what `check --user` prints.

pub const PROFILE: &str = "reading the profile";
pub const ROOM: &str = "reading the personal room";
pub const SERIES: &str = "listing scheduled meetings";
pub const OCCURRENCES: &str = "listing occurrences";
pub const INVITEES: &str = "listing invitees";
pub const MEETING: &str = "reading a scheduled meeting";
pub const HISTORY: &str = "listing past meetings";
pub const PAST_MEETING: &str = "reading a past meeting";
pub const PARTICIPANTS: &str = "listing participants";
pub const NUMBER: &str = "reading a meeting's number";
pub const RECORDINGS: &str = "listing recordings";
pub const RECORDING: &str = "reading a recording";
