//! The enums that are stored, logged and printed as fixed words.

/// Declares an enum whose variants are stored, logged and printed as fixed words.
/// strum would give the words, but neither the SQL conversions nor the public `as_str`.
macro_rules! words {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
        pub enum $name { $($(#[$doc])* #[serde(rename = $word)] $variant,)+ }

        impl $name {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];

            /// The word that stands for this value in tables and output.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word,)+ }
            }
        }

        impl rusqlite::ToSql for $name {
            fn to_sql(&self, slot: rusqlite::types::Assign) -> rusqlite::Result<()> {
                slot.assign_transient_text(self.as_str())
            }
        }

        impl rusqlite::types::FromSql for $name {
            fn column_result(value: rusqlite::types::ValueRef<'_>) -> rusqlite::types::FromSqlResult<Self> {
                let word = value.as_str()?;
                let known = Self::ALL.iter().find(|known| known.as_str() == word);
                known.copied().ok_or(rusqlite::types::FromSqlError::InvalidType)
            }
        }
    };
}

words! {
    /// One kind of work for a user, with its own progress and failures.
    Stream {
        Profile = "profile",
        Scheduled = "scheduled_meetings",
        Recordings = "recordings",
        History = "meeting_history",
        Archive = "archive",
    }
}

impl Stream {
    /// The streams that a sync pulls, in an order where each may build on those before it.
    pub const SYNCED: [Self; 4] = [Self::Profile, Self::Scheduled, Self::Recordings, Self::History];
}

words! {
    /// Whether a user is synced, and if not, why.
    UserState {
        Active = "active",
        Paused = "paused",
        NeedsConsent = "needs_consent",
        Removed = "removed",
    }
}

words! {
    /// How one run of a stream ended.
    Outcome {
        Ok = "ok",
        /// The listing was read, but some items failed.
        Partial = "partial",
        Failed = "failed",
        /// The user's plan or grant does not cover the stream.
        Off = "off",
    }
}

words! {
    /// Whether a recording, or one of its files, can be downloaded.
    #[non_exhaustive]
    Status {
        /// Finished.
        Ready = "ready",
        /// The provider is still working on it.
        Processing = "processing",
        /// The provider gave up on it.
        Failed = "failed",
    }
}

words! {
    /// What sort of gathering a meeting is.
    #[derive(Default)]
    Kind {
        #[default]
        Meeting = "meeting",
        Webinar = "webinar",
    }
}

words! {
    /// Whose credentials a user's data is read with.
    ConnectedBy {
        /// Their own grant.
        User = "user",
        /// Those of the account that they belong to.
        Account = "account",
    }
}

words! {
    /// Whether a user is paid for.
    Licence {
        Basic = "basic",
        Licensed = "licensed",
    }
}
