//! The error that the operator can mend.

/// Bad usage or configuration: the operator must change something. It exits with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

pub(super) type Result<T> = std::result::Result<T, UsageError>;
