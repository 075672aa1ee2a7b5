//! The transport that all providers share.

mod call;
mod clients;
mod gate;
mod pacer;
mod paths;
mod reply;
mod traffic;
mod transport;

pub use call::{Call, Class};
pub use clients::Clients;
pub use paths::{encode, join};
pub use reply::{Answer, Checksum, kind_of_status};
pub use traffic::Traffic;
pub use transport::Http;
