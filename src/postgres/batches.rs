//! Turns the feed's changes into batches for the server, while earlier ones are being sent.

use anyhow::{Context, Result};
use bytes::BufMut;
use rusqlite::Row;
use tokio::sync::mpsc;

use super::cell::{Cell, Encoder};
use super::plan::Start;
use crate::store::catalog::Table;
use crate::store::feed::{Change, Cursor, Snapshot};

/// A batch is sent once it holds this many bytes.
const BATCH_BYTES: usize = 128 * 1024;
/// How many batches may wait. Ordinary changes fit whole, so a slow server does not keep a
/// snapshot of `meetings.db` open.
pub const QUEUE: usize = 96;

/// Work on the table at this place in the catalog.
pub struct Batch {
    pub place: usize,
    pub work: Work,
}

pub enum Work {
    /// New rows, in COPY's binary format.
    Copy(Vec<u8>),
    /// Rows that may be there already, a column at a time.
    Upsert(Vec<Vec<Cell>>),
    /// The first and last ids of ranges in which the file has no row.
    Clear(Vec<i64>, Vec<i64>),
    Delete(Vec<i64>),
}

/// Sends everything that the mirror lacks. Returns the cursor that it will then be at.
pub fn produce(
    snapshot: &Snapshot,
    tables: &[Table],
    start: &Start,
    sender: &mpsc::Sender<Batch>,
) -> Result<Cursor> {
    let (after, merged) = match start {
        Start::After(cursor) => (cursor.clone(), vec![false; tables.len()]),
        Start::Afresh { holds_rows } => (snapshot.start(), holds_rows.clone()),
    };
    let mut all: Vec<_> =
        tables.iter().enumerate().map(|(place, table)| Pending::new(place, table)).collect();
    let mut copying = 0;
    let end = snapshot.read(&after, |place, id, change: Change, _: &Cursor| {
        match change {
            Change::New(row) if merged[place] => {
                all[place].skip_to(id);
                all[place].upsert(row)?;
            }
            Change::New(row) => {
                // One table's new rows go out together, as one COPY.
                if place != copying {
                    all[copying].send(sender)?;
                    copying = place;
                }
                all[place].copy(row)?;
            }
            Change::Updated(row) => all[place].upsert(row)?,
            Change::Deleted => all[place].delete(id),
        }
        if all[place].bytes >= BATCH_BYTES {
            all[place].send(sender)?;
        }
        Ok(())
    })?;
    for pending in &mut all {
        if merged[pending.place] {
            pending.skip_to(i64::MAX);
        }
        pending.send(sender)?;
    }
    Ok(end)
}

/// What has been gathered for one table.
struct Pending {
    place: usize,
    encoders: Vec<Encoder>,
    bytes: usize,
    copied: Vec<u8>,
    upserted: Vec<Vec<Cell>>,
    gaps: Vec<(i64, i64)>,
    deleted: Vec<i64>,
    /// When every row is sent over older ones, the id that comes after the last.
    next_id: i64,
}

impl Pending {
    fn new(place: usize, table: &Table) -> Self {
        let encoders = table.columns.iter().map(|column| Encoder {
            kind: column.kind,
            indexed: table.indexes.iter().any(|index| index.columns.contains(&column.name)),
        });
        Self {
            place,
            encoders: encoders.collect(),
            bytes: 0,
            copied: Vec::new(),
            upserted: Vec::new(),
            gaps: Vec::new(),
            deleted: Vec::new(),
            next_id: i64::MIN,
        }
    }

    fn copy(&mut self, row: &Row) -> Result<()> {
        let before = self.copied.len();
        self.copied.put_i16(self.encoders.len().try_into()?);
        for (index, encoder) in self.encoders.iter().enumerate() {
            encoder.put_field(row.get_ref(index)?, &mut self.copied);
        }
        self.bytes += self.copied.len() - before;
        Ok(())
    }

    fn upsert(&mut self, row: &Row) -> Result<()> {
        self.upserted.resize_with(self.encoders.len(), Vec::new);
        for (index, encoder) in self.encoders.iter().enumerate() {
            let cell = encoder.cell(row.get_ref(index)?);
            self.bytes += cell.size();
            self.upserted[index].push(cell);
        }
        Ok(())
    }

    fn delete(&mut self, id: i64) {
        self.bytes += size_of::<i64>();
        self.deleted.push(id);
    }

    /// Notes that the file has no row between the last and this one.
    fn skip_to(&mut self, id: i64) {
        if self.next_id < id {
            self.gaps.push((self.next_id, id - 1));
        }
        self.next_id = id.saturating_add(1);
    }

    fn send(&mut self, sender: &mpsc::Sender<Batch>) -> Result<()> {
        let send = |work| {
            let sent = sender.blocking_send(Batch { place: self.place, work });
            sent.ok().context("the transfer has ended")
        };
        if !self.copied.is_empty() {
            send(Work::Copy(self.copied.split_off(0)))?;
        }
        if !self.upserted.is_empty() {
            send(Work::Upsert(std::mem::take(&mut self.upserted)))?;
        }
        if !self.gaps.is_empty() {
            let (firsts, lasts) = self.gaps.drain(..).unzip();
            send(Work::Clear(firsts, lasts))?;
        }
        if !self.deleted.is_empty() {
            send(Work::Delete(std::mem::take(&mut self.deleted)))?;
        }
        self.bytes = 0;
        Ok(())
    }
}
