//! Reads the changes since a cursor, from one state of the file, a row at a time.
//!
//! New rows come first, parents before children; then updates; then deletes, children before
//! parents. So the changes apply in order under foreign keys. Each moves only its own part of the
//! cursor, so a consumer may stop after any of them.

use rusqlite::{Connection, Row, Transaction};

use super::cursor::{Cursor, Lost, Mark};
use super::epochs::{self, Epoch};
use super::log;
use crate::model::Timestamp;
use crate::store::catalog::Table;
use crate::support::sqlite::row;

/// A row holds the values of its table's `columns`.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// A row that the consumer has not been sent before.
    New(&'a Row<'a>),
    Updated(&'a Row<'a>),
    Deleted,
}

pub trait Visit: FnMut(usize, i64, Change, &Cursor) -> anyhow::Result<()> {}

impl<F: FnMut(usize, i64, Change, &Cursor) -> anyhow::Result<()>> Visit for F {}

pub struct Snapshot<'a> {
    db: &'a Connection,
    /// `None` if the caller has begun one.
    _transaction: Option<Transaction<'a>>,
    tables: &'a [Table],
    epoch: Epoch,
    log_end: i64,
    /// What the cursors that it gives out count their age from.
    pub(super) issued_at: Timestamp,
}

impl<'a> Snapshot<'a> {
    /// A cursor serves only with the `tables` that it was made with.
    pub fn take(db: &'a Connection, tables: &'a [Table]) -> rusqlite::Result<Self> {
        let issued_at = Timestamp::now();
        let _transaction = db.is_autocommit().then(|| db.unchecked_transaction()).transpose()?;
        let (epoch, log_end) = (epochs::current(db)?, log::end(db)?);
        Ok(Self { db, _transaction, tables, epoch, log_end, issued_at })
    }

    pub(super) fn epoch_began_at(&self) -> Timestamp {
        self.epoch.began_at
    }

    /// The cursor of a consumer that has no rows.
    pub fn start(&self) -> Cursor {
        Cursor {
            issued_at: self.issued_at,
            progress: self.epoch.progress,
            epoch: self.epoch.name.clone(),
            updates: self.log_end,
            marks: vec![Mark { id: 0, deletes: self.log_end }; self.tables.len()],
        }
    }

    /// Why the changes since `cursor` cannot be told, if they cannot.
    pub fn refusal(&self, cursor: &Cursor) -> rusqlite::Result<Option<Lost>> {
        if cursor.marks.len() != self.tables.len()
            || !epochs::reached(self.db, &cursor.epoch, cursor.progress)?
        {
            return Ok(Some(Lost::Foreign));
        }
        let is_whole = log::is_whole_after(self.db, cursor.log_start())?;
        Ok((!is_whole).then_some(Lost::Expired))
    }

    /// Visits each change with its table's place in `tables`, its row's id, and the cursor that
    /// follows it. Returns the cursor that follows them all, which may lie further on.
    ///
    /// The log's entries for rows beyond the marks of `after` are left out: such a row is sent
    /// as new, or came and went unseen.
    pub fn read(&self, after: &Cursor, mut visit: impl Visit) -> anyhow::Result<Cursor> {
        if let Some(lost) = self.refusal(after)? {
            return Err(lost.into());
        }
        let mut cursor =
            Cursor { updates: after.updates, marks: after.marks.clone(), ..self.start() };
        self.read_new(&mut cursor, &mut visit)?;
        self.read_updates(after, &mut cursor, &mut visit)?;
        self.read_deletes(after, &mut cursor, &mut visit)?;
        Ok(cursor)
    }

    /// When the oldest change that `after` lacks was made. `None` if it lacks none.
    pub fn oldest_change(&self, after: &Cursor) -> rusqlite::Result<Option<Timestamp>> {
        let mut times = Vec::new();
        for (table, mark) in self.tables.iter().zip(&after.marks) {
            let name = &table.name;
            let is_dated = table.columns.iter().any(|column| column.name == "first_seen_at");
            let added_at = if is_dated { "first_seen_at" } else { "NULL" };
            let sql = format!("SELECT {added_at} FROM {name} WHERE id > ? ORDER BY id LIMIT 1");
            let first = row(self.db, &sql, [mark.id], |row| row.get::<_, Option<Timestamp>>(0))?;
            times.extend(first.map(|added_at| added_at.unwrap_or(self.issued_at)));

            let sql = "SELECT logged FROM change_log NOT INDEXED
                       WHERE seq > ? AND table_name = ? AND row_id <= ? ORDER BY seq LIMIT 1";
            let logged = row(self.db, sql, (after.log_start(), name, mark.id), |row| row.get(0))?;
            times.extend(logged.and_then(Timestamp::from_unix));
        }
        Ok(times.into_iter().min())
    }

    fn read_new(&self, cursor: &mut Cursor, visit: &mut impl Visit) -> anyhow::Result<()> {
        for (place, table) in self.tables.iter().enumerate() {
            let mut select = self.db.prepare_cached(&select(table, "id > ? ORDER BY id"))?;
            let mut rows = select.query([cursor.marks[place].id])?;
            while let Some(row) = rows.next()? {
                let id = row.get(0)?;
                cursor.marks[place].id = id;
                visit(place, id, Change::New(row), cursor)?;
            }
        }
        Ok(())
    }

    fn read_updates(
        &self,
        after: &Cursor,
        cursor: &mut Cursor,
        visit: &mut impl Visit,
    ) -> anyhow::Result<()> {
        let by_id: Vec<_> = self.tables.iter().map(|table| select(table, "id = ?")).collect();
        let sql = "SELECT seq, table_name, row_id FROM change_log
                   WHERE seq > ? AND NOT deleted ORDER BY seq";
        let mut select = self.db.prepare_cached(sql)?;
        let mut entries = select.query([after.updates])?;
        while let Some(entry) = entries.next()? {
            let (name, id) = (entry.get_ref(1)?.as_str()?, entry.get(2)?);
            cursor.updates = entry.get(0)?;
            if let Some(place) = self.tables.iter().position(|table| table.name == name)
                && id <= after.marks[place].id
                && let Some(row) = self.db.prepare_cached(&by_id[place])?.query([id])?.next()?
            {
                visit(place, id, Change::Updated(row), cursor)?;
            }
        }
        cursor.updates = self.log_end;
        Ok(())
    }

    fn read_deletes(
        &self,
        after: &Cursor,
        cursor: &mut Cursor,
        visit: &mut impl Visit,
    ) -> anyhow::Result<()> {
        let sql = "SELECT seq, row_id FROM change_log NOT INDEXED
                   WHERE seq > ? AND deleted AND table_name = ? AND row_id <= ? ORDER BY seq";
        let mut select = self.db.prepare_cached(sql)?;
        for (place, table) in self.tables.iter().enumerate().rev() {
            let mark = after.marks[place];
            let mut entries = select.query((mark.deletes, &table.name, mark.id))?;
            while let Some(entry) = entries.next()? {
                cursor.marks[place].deletes = entry.get(0)?;
                visit(place, entry.get(1)?, Change::Deleted, cursor)?;
            }
            cursor.marks[place].deletes = self.log_end;
        }
        Ok(())
    }
}

fn select(table: &Table, test: &str) -> String {
    format!("SELECT {} FROM {} WHERE {test}", table.column_list(""), table.name)
}
