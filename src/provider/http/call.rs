//! One logical request, and how it is to be treated.

use std::sync::Arc;

use reqwest::RequestBuilder;

use super::reply::{Checksum, Dialect};

/// A kind of call that the provider limits apart from the others.
#[derive(Clone, Copy)]
pub struct Class {
    pub name: &'static str,
    /// Its rate, as a multiple of the configured one.
    pub factor: f64,
}

impl Class {
    /// Where one limit covers every call.
    pub const ALL: Self = Self { name: "", factor: 1.0 };
}

pub struct Call {
    /// Names the kind of call in errors.
    pub(super) what: &'static str,
    pub(super) request: RequestBuilder,
    pub(super) repeatable: bool,
    pub(super) empty_reply_is_fine: bool,
    pub(super) dialect: Option<Dialect>,
    pub(super) checksum: Option<Arc<Checksum>>,
    pub(super) class: Class,
}

impl Call {
    pub fn new(what: &'static str, request: RequestBuilder) -> Self {
        Self {
            what,
            request,
            repeatable: true,
            empty_reply_is_fine: false,
            dialect: None,
            checksum: None,
            class: Class::ALL,
        }
    }

    /// For a call that must not be sent again when its outcome is unknown.
    pub fn at_most_once(self) -> Self {
        Self { repeatable: false, ..self }
    }

    pub fn without_reply(self) -> Self {
        Self { empty_reply_is_fine: true, ..self }
    }

    pub fn with_checksum(self, checksum: Option<Arc<Checksum>>) -> Self {
        Self { checksum, ..self }
    }

    pub fn in_class(self, class: Class) -> Self {
        Self { class, ..self }
    }

    pub fn with_dialect(self, dialect: Dialect) -> Self {
        Self { dialect: Some(dialect), ..self }
    }
}
