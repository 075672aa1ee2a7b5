//! A client for the BlueJeans API with 3-legged OAuth: every call in the vendor's guide.
//!
//! BlueJeans has been shut down. This client follows its published guide and API description,
//! and is tested against those and a stand-in server, not the live service.
//!
//! Send the user to [`Client::consent_url`], pass the code that comes back to
//! [`Client::exchange`], and make calls with a [`Session`](crate::Session) on the resulting token. Calls keep
//! to the rate limit and retry passing faults. One that the token's `appPermissions` do not
//! allow fails with [`ErrorKind::NotCovered`](crate::ErrorKind::NotCovered) without being sent.

mod account;
mod applications;
mod client;
mod meetings;
mod oauth;
mod pager;
mod permissions;
mod provider;
mod pull;
mod settings;
mod shapes;
mod wire;

pub use account::{Enterprise, Room, RoomChanges};
pub use applications::{Application, ClientCredentials};
pub use client::Client;
pub use meetings::{DialIn, InvitationFormat, MeetingChanges, NewMeeting, PhoneNumber};
pub(crate) use provider::{FACTS, open};
pub use settings::Settings;
