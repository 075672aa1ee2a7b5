//! The record of every provider's codes, grants and tokens.
//!
//! Nothing is forgotten: a dead token still names its user, and `secrets` still lists it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::Request;

#[derive(Default)]
pub(super) struct Grants {
    pub all: Vec<Grant>,
    pub live_by_user: HashMap<usize, Vec<usize>>,
    pub codes: HashMap<String, Code>,
    pub access_tokens: HashMap<String, Token>,
    pub refresh_tokens: HashMap<String, Token>,
}

/// What a user agreed to.
#[derive(Clone)]
pub(super) struct Consent {
    pub client_id: String,
    pub scopes: Vec<&'static str>,
    pub redirect_uri: String,
    /// The PKCE challenge.
    pub challenge: Option<String>,
}

pub(super) struct Code {
    pub user: usize,
    pub consent: Consent,
    pub life: Life,
    pub used: bool,
}

pub(super) struct Grant {
    pub user: usize,
    pub client_id: String,
    pub scopes: Vec<&'static str>,
    pub live: bool,
    /// Oldest first.
    pub access_tokens: Vec<String>,
}

pub(super) struct Token {
    pub grant: usize,
    pub life: Life,
    pub replaced: bool,
}

/// When something was issued, and for how long.
pub(super) struct Life(Instant, pub Duration);

impl Life {
    pub fn of(length: Duration) -> Self {
        Self(Instant::now(), length)
    }

    pub fn is_over(&self) -> bool {
        self.0.elapsed() >= self.1
    }
}

impl Grants {
    pub fn secrets(&self) -> impl Iterator<Item = &String> {
        self.codes.keys().chain(self.access_tokens.keys()).chain(self.refresh_tokens.keys())
    }

    pub fn owner(&self, grant: usize) -> usize {
        self.all[grant].user
    }

    /// The seconds that an access or refresh token has left, rounded up.
    pub fn seconds_left(&self, token: &str) -> Option<u64> {
        let Life(issued, length) =
            self.access_tokens.get(token).or(self.refresh_tokens.get(token))?.life;
        Some(length.as_secs().saturating_sub(issued.elapsed().as_secs()))
    }

    pub fn user_of(&self, request: &Request) -> Option<usize> {
        let owner = |tokens: &HashMap<String, Token>, token: Option<String>| {
            Some(self.owner(tokens.get(&token?)?.grant))
        };
        let access_token = request.bearer.clone().or_else(|| request.param("access_token"));
        if !request.is_token_call() {
            return owner(&self.access_tokens, access_token);
        }
        owner(&self.refresh_tokens, request.field("refresh_token"))
            .or_else(|| Some(self.codes.get(&request.field("code")?)?.user))
            .or_else(|| owner(&self.access_tokens, request.field("token").or(access_token)))
    }
}
