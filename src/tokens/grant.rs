//! One grant and its state. Times are epoch milliseconds.

pub fn now_ms() -> i64 {
    chrono::Utc::now().timestamp_millis()
}

#[derive(Clone)]
pub enum GrantKey {
    Id(i64),
    /// Whichever grant the user has now: the provider's name, and its id for them.
    User(String, String),
}

/// A row of `grants`, less its secrets. The table's comments explain the fields.
#[derive(Clone, Debug)]
pub struct Grant {
    pub id: i64,
    pub provider: String,
    pub source_id: Option<String>,
    pub imported: bool,
    pub created_at: i64,
    pub version: i64,
    pub expires_at: i64,
    pub due_at: i64,
    pub good_client: Option<String>,
    pub state: GrantState,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GrantState {
    /// Imported, and not yet sent to the provider.
    Untried,
    /// Its consent or its last refresh worked.
    Live,
    /// Its last refresh failed, which says nothing about the grant.
    Failing(Setback),
    /// The provider has refused it. Its token is kept all the same, and tried rarely.
    Dead { since: i64, setback: Setback },
}

/// A run of failed refreshes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setback {
    pub first_at: i64,
    pub last_at: i64,
    pub error: String,
}

impl GrantState {
    pub fn setback(&self) -> Option<&Setback> {
        match self {
            Self::Untried | Self::Live => None,
            Self::Failing(setback) | Self::Dead { setback, .. } => Some(setback),
        }
    }

    pub fn dead_since(&self) -> Option<i64> {
        match self {
            Self::Dead { since, .. } => Some(*since),
            _ => None,
        }
    }

    pub fn is_dead(&self) -> bool {
        self.dead_since().is_some()
    }
}

impl Grant {
    pub fn has_live_token(&self, now: i64) -> bool {
        !self.state.is_dead() && now < self.expires_at
    }

    /// Whether the provider has ever given tokens for it.
    pub fn has_worked(&self) -> bool {
        self.expires_at > 0
    }

    /// The form that logs show.
    pub fn handle(&self) -> String {
        format!("{}:{}", self.provider, self.source_id.as_deref().unwrap_or("(new)"))
    }

    /// A working grant of the user `ada` at the provider `p`.
    #[cfg(test)]
    pub fn sample(state: GrantState) -> Self {
        Self {
            id: 1,
            provider: "p".into(),
            source_id: Some("ada".into()),
            imported: false,
            created_at: 0,
            version: 0,
            expires_at: 2000,
            due_at: 1000,
            good_client: None,
            state,
        }
    }

    /// That grant when live, failing and dead, the last two since time 0.
    #[cfg(test)]
    pub fn samples() -> [Self; 3] {
        let setback = Setback { first_at: 0, last_at: 0, error: String::new() };
        let failing = GrantState::Failing(setback.clone());
        [GrantState::Live, failing, GrantState::Dead { since: 0, setback }].map(Self::sample)
    }
}
