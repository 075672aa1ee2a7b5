//! The way in for the commands that only BlueJeans supports.

use std::any::Any;

use anyhow::Result;

use super::context::Live;
use crate::config::UsageError;
use crate::provider::bluejeans;

impl Live {
    pub fn bluejeans(&self) -> Result<&bluejeans::Client> {
        let client = (&*self.provider as &dyn Any).downcast_ref();
        let (who, label) = (self.user.label(), self.provider.facts().label);
        Ok(client.ok_or_else(|| {
            UsageError(format!("only BlueJeans supports this command, and {who} is a {label} user"))
        })?)
    }
}
