//! Rows that belong to one parent and have no key of their own, so are replaced as a set.

use std::borrow::Cow;
use std::collections::HashMap;

use rusqlite::types::{Assign, FromSql, ValueRef};
use rusqlite::{Connection, Result, ToSql};

use super::upsert::{Saved, insert_all};
use crate::model::Timestamp;
use crate::support::sqlite::{execute, rows};

/// A value that can be compared with a stored one.
#[derive(PartialEq, Eq, Hash)]
pub enum Cell<'a> {
    Null,
    Integer(i64),
    Text(Cow<'a, str>),
    Time(Timestamp),
}

impl<'a> Cell<'a> {
    pub fn text(text: Option<&'a str>) -> Self {
        text.map_or(Self::Null, |text| Self::Text(text.into()))
    }

    pub fn integer(number: Option<impl Into<i64>>) -> Self {
        number.map_or(Self::Null, |number| Self::Integer(number.into()))
    }

    pub fn time(time: Option<Timestamp>) -> Self {
        time.map_or(Self::Null, Self::Time)
    }

    fn stored(column: &str, value: ValueRef) -> Self {
        match value {
            ValueRef::Text(_) if column.ends_with("_at") => {
                Self::time(Timestamp::column_result(value).ok())
            }
            ValueRef::Integer(number) => Self::Integer(number),
            ValueRef::Text(bytes) => Self::Text(String::from_utf8_lossy(bytes).into_owned().into()),
            _ => Self::Null,
        }
    }
}

impl ToSql for Cell<'_> {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        match self {
            Self::Null => slot.assign_null(),
            Self::Integer(number) => slot.assign_int(*number),
            Self::Time(time) => time.to_sql(slot),
            Self::Text(text) => slot.assign_transient_text(text),
        }
    }
}

pub struct Children<const N: usize> {
    pub table: &'static str,
    /// The first column holds the parent's id. Those that end in `_at` hold times.
    pub columns: [&'static str; N],
}

impl<const N: usize> Children<N> {
    /// Makes the parent's rows equal `wanted`, and says whether any changed. A row that stays
    /// keeps its id.
    pub fn replace(
        &self,
        db: &Connection,
        parent: Saved,
        mut wanted: Vec<[Cell; N]>,
        now: Timestamp,
    ) -> Result<bool> {
        let table = self.table;
        let mut removed = false;
        if !parent.created {
            let mut stored = self.stored(db, parent.id)?;
            wanted.retain(|cells| stored.get_mut(&cells[..]).and_then(Vec::pop).is_none());
            for id in stored.into_values().flatten() {
                removed |= execute(db, &format!("DELETE FROM {table} WHERE id = ?"), [id])? > 0;
            }
        }
        insert_all(db, table, self.columns, &wanted, now)?;
        Ok(removed || !wanted.is_empty())
    }

    /// The ids of the parent's rows, by their values.
    fn stored<'a>(&self, db: &Connection, parent: i64) -> Result<HashMap<Vec<Cell<'a>>, Vec<i64>>> {
        let sql = format!(
            "SELECT {}, id FROM {} WHERE {} = ?",
            self.columns.join(", "),
            self.table,
            self.columns[0]
        );
        let mut stored = HashMap::<_, Vec<_>>::new();
        rows(db, &sql, [parent], |row| {
            let cells = (0..N)
                .map(|index| Ok(Cell::stored(self.columns[index], row.get_ref(index)?)))
                .collect::<Result<_>>()?;
            stored.entry(cells).or_default().push(row.get(N)?);
            Ok(())
        })?;
        Ok(stored)
    }
}
