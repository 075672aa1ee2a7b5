//! The encrypted part of a grant.

use std::sync::Arc;

use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use crate::provider::{Access, Terms, Tokens};

#[derive(Clone)]
pub struct Secrets {
    pub refresh_token: SecretString,
    pub access: Arc<Access>,
}

/// Format 1 sealed these three as a list, which serde also reads: keep their order.
#[derive(Serialize, Deserialize)]
struct Sealed<Token, Granted> {
    refresh_token: Token,
    access_token: Token,
    terms: Granted,
}

impl Secrets {
    pub fn imported(refresh_token: SecretString) -> Self {
        Self { refresh_token, access: Arc::new(Access::new(SecretString::default())) }
    }

    /// Whatever a refresh reply leaves out stays as it was.
    pub fn updated(&self, tokens: &Tokens) -> Self {
        let (old, mut access) = (&self.access.terms, tokens.access.clone());
        let terms = &mut access.terms;
        terms.user_id = terms.user_id.take().or_else(|| old.user_id.clone());
        if terms.scopes.is_empty() && terms.permissions.is_empty() {
            (terms.scopes, terms.permissions) = (old.scopes.clone(), old.permissions.clone());
        }
        let refresh_token = tokens.refresh_token.as_ref().unwrap_or(&self.refresh_token).clone();
        Self { refresh_token, access: Arc::new(access) }
    }

    pub fn encode(&self) -> serde_json::Result<Zeroizing<Vec<u8>>> {
        let sealed = Sealed {
            refresh_token: self.refresh_token.expose_secret(),
            access_token: self.access.token.expose_secret(),
            terms: &self.access.terms,
        };
        serde_json::to_vec(&sealed).map(Zeroizing::new)
    }

    pub fn decode(plain: &[u8]) -> Option<Self> {
        let sealed: Sealed<SecretString, Terms> = serde_json::from_slice(plain).ok()?;
        let access = Access { token: sealed.access_token, terms: sealed.terms };
        Some(Self { refresh_token: sealed.refresh_token, access: Arc::new(access) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_formats_list_is_read_and_written_back_with_names() {
        let old = br#"["r", "a", {"user_id": "7", "scopes": ["s"], "permissions": []}]"#;
        let named = Secrets::decode(old).unwrap().encode().unwrap();
        assert!(named.starts_with(br#"{"refresh_token":"r","access_token":"a""#));
        let secrets = Secrets::decode(&named).unwrap();
        assert_eq!(secrets.refresh_token.expose_secret(), "r");
        assert_eq!(secrets.access.user_id(), Some("7"));
    }
}
