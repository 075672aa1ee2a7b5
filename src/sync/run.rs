//! What a stream works with while it runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context as _, Result};
use rusqlite::Connection;

use super::context::Context;
use super::work::Mode;
use crate::model::{ConnectedBy, Licence, Subject, Timestamp, User, UserState};
use crate::provider::{Priority, Provider, Session, Width};
use crate::store::progress::Progress;
use crate::store::users;

pub struct Run<'a> {
    pub context: &'a Context,
    pub provider: Arc<dyn Provider>,
    pub session: Session,
    pub subject: Subject,
    /// `None` for an account.
    pub user: Option<User>,
    pub mode: Mode,
    pub started_at: Timestamp,
    pub before: Progress,
    rows_changed: AtomicU64,
}

/// When a pass began and why.
#[derive(Clone, Copy)]
pub struct Occasion {
    pub mode: Mode,
    /// In epoch milliseconds.
    pub began_at: i64,
}

impl<'a> Run<'a> {
    /// `None` if the user was paused or removed while the run waited its turn.
    pub async fn begin(
        context: &'a Context,
        subject: Subject,
        occasion: Occasion,
        priority: Priority,
        progress: impl FnOnce(&Connection) -> rusqlite::Result<Progress> + Send + 'static,
    ) -> Result<Option<Self>> {
        let services = &context.services;
        let read = move |db: &Connection| match subject {
            Subject::User(id) => Ok((users::get(db, id)?, progress(db)?)),
            Subject::Account(_) => Ok((None, progress(db)?)),
        };
        let (user, before) = services.store.read_brief(read).await?;
        let (provider, session) = match (subject, &user) {
            (Subject::Account(name), _) => {
                let provider = services.providers.get(name)?.clone();
                let session = services.account_session(&*provider)?;
                (provider, session)
            }
            (_, Some(user))
                if matches!(user.state, UserState::Active | UserState::NeedsConsent) =>
            {
                services.session(
                    user,
                    (occasion.mode != Mode::Scheduled).then_some(occasion.began_at),
                )?
            }
            _ => return Ok(None),
        };
        Ok(Some(Self {
            context,
            provider,
            session: Session { priority, ..session },
            subject,
            user,
            mode: occasion.mode,
            started_at: Timestamp::now(),
            before,
            rows_changed: 0.into(),
        }))
    }

    pub fn user(&self) -> Result<&User> {
        self.user.as_ref().context("an account has no such stream")
    }

    pub fn is_by_account(&self) -> bool {
        self.session.connection == ConnectedBy::Account
    }

    /// How many requests to have open.
    pub fn width(&self) -> Width {
        match &self.user {
            None => Width::new(self.context.services.config().sync.concurrency),
            // Their plan may refuse every call, and one refusal is enough to learn that.
            Some(user) if user.licence == Some(Licence::Basic) => Width::new(1),
            Some(_) => self.context.width.clone(),
        }
    }

    pub fn rows_changed(&self) -> u64 {
        self.rows_changed.load(Ordering::Relaxed)
    }

    pub fn count_changes(&self, rows: u64) {
        self.rows_changed.fetch_add(rows, Ordering::Relaxed);
    }

    /// Commits a change, unless the run's user has been removed. `work` returns how many rows
    /// changed. For an account, it must itself skip any member who has been.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection, Timestamp) -> rusqlite::Result<(u64, T)> + Send + 'static,
    ) -> Result<T> {
        let subject = self.subject;
        let guarded = move |db: &Connection| match subject {
            Subject::User(id) if !users::is_present(db, id)? => Ok(None),
            _ => work(db, Timestamp::now()).map(Some),
        };
        let (changed, value) =
            self.context.services.store.write(guarded).await?.context("the user was removed")?;
        self.count_changes(changed);
        Ok(value)
    }

    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = &self.context.services.store;
        match self.subject {
            Subject::User(_) => store.read_brief(work).await,
            Subject::Account(_) => store.read(work).await,
        }
    }
}
