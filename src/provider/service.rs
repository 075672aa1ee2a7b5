//! A meeting service: its data, and the ways in that are configured.

use std::any::Any;

use super::credentials::{AccountCredentials, Consent};
use super::events::Webhooks;
use super::facts::{Facts, Policy};
use super::shape::Shapes;
use super::source::{AccountSource, Source};
use crate::config::{Config, UsageError};

pub trait Provider: Source + Any {
    fn facts(&self) -> &'static Facts;
    fn policy(&self) -> Policy;
    /// What it assumes of the reply to each of its read calls.
    fn shapes(&self) -> Shapes;
    /// Takes on new secrets and new limits.
    fn reconfigure(&self, config: &Config) -> Result<(), UsageError>;

    fn consent(&self) -> Option<&dyn Consent>;

    fn account(&self) -> Option<&dyn Account> {
        None
    }

    fn webhooks(&self) -> Option<&dyn Webhooks> {
        None
    }
}

pub trait Account: AccountCredentials + AccountSource {}

impl<T: AccountCredentials + AccountSource> Account for T {}
