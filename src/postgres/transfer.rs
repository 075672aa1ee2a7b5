//! Applies batches inside a transaction. Keys are checked at its end, so their order is free.

use std::pin::{Pin, pin};
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::SinkExt;
use tokio::sync::mpsc::Receiver;
use tokio_postgres::types::ToSql;
use tokio_postgres::{CopyInSink, Transaction};

use super::batches::{Batch, Work};
use super::definitions::type_name;
use super::session::{PATIENCE, within};
use crate::store::catalog::{Table, quote};

/// The binary format's signature, with no flags and no extension.
const COPY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const COPY_TRAILER: &[u8] = b"\xff\xff";

/// How many batches came, and how many rows the server added, changed or removed.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub batches: u64,
    pub written: u64,
    pub deleted: u64,
}

impl Counts {
    /// How long a step may take that goes over all of these rows, as building an index does.
    pub fn patience(self) -> Duration {
        4 * PATIENCE + Duration::from_millis(self.written + self.deleted)
    }
}

pub struct Transfer<'a> {
    pub transaction: &'a Transaction<'a>,
    pub tables: &'a [Table],
    /// The names of the tables that this transaction created.
    pub created: &'a [String],
}

impl Transfer<'_> {
    pub async fn run(&self, mut batches: Receiver<Batch>) -> Result<Counts> {
        let mut counts = Counts::default();
        let mut next = batches.recv().await;
        while let Some(batch) = next {
            counts.batches += 1;
            let name = &self.tables[batch.place].name;
            let applied = self.apply(batch, &mut batches, &mut counts).await;
            next = applied.with_context(|| format!("cannot write {name}"))?;
        }
        Ok(counts)
    }

    /// Returns the first batch that it has not applied.
    async fn apply(
        &self,
        Batch { place, work }: Batch,
        batches: &mut Receiver<Batch>,
        counts: &mut Counts,
    ) -> Result<Option<Batch>> {
        let table = &self.tables[place];
        let name = quote(&table.name);
        match work {
            Work::Copy(rows) => return self.copy(place, rows, batches, counts).await,
            Work::Upsert(columns) => {
                let arrays: Vec<_> = columns.iter().map(|cells| cells as _).collect();
                counts.written += self.execute(&upsert(table), &arrays, counts).await?;
            }
            Work::Clear(firsts, lasts) => {
                let sql = format!(
                    "DELETE FROM {name} t USING unnest($1::bigint[], $2::bigint[]) gap (low, high)
                     WHERE t.id BETWEEN gap.low AND gap.high"
                );
                counts.deleted += self.execute(&sql, &[&firsts, &lasts], counts).await?;
            }
            Work::Delete(ids) => {
                let sql = format!("DELETE FROM {name} WHERE id = ANY ($1)");
                counts.deleted += self.execute(&sql, &[&ids], counts).await?;
            }
        }
        Ok(batches.recv().await)
    }

    /// Goes on for as long as new rows of the same table follow.
    async fn copy(
        &self,
        place: usize,
        rows: Vec<u8>,
        batches: &mut Receiver<Batch>,
        counts: &mut Counts,
    ) -> Result<Option<Batch>> {
        let table = &self.tables[place];
        // Frozen rows spare the server a second pass over every page.
        let freeze = self.created.contains(&table.name);
        let (name, columns) = (quote(&table.name), table.column_list(""));
        let sql = format!("COPY {name} ({columns}) FROM STDIN (FORMAT binary, FREEZE {freeze})");
        let mut sink = pin!(within(PATIENCE, self.transaction.copy_in(&sql)).await?);
        feed(&mut sink, COPY_HEADER.into()).await?;
        feed(&mut sink, rows.into()).await?;
        let next = loop {
            match batches.recv().await {
                Some(Batch { place: same, work: Work::Copy(rows) }) if same == place => {
                    feed(&mut sink, rows.into()).await?;
                }
                other => break other,
            }
        };
        feed(&mut sink, COPY_TRAILER.into()).await?;
        counts.written += within(counts.patience(), sink.finish()).await?;
        Ok(next)
    }

    async fn execute(
        &self,
        sql: &str,
        parameters: &[&(dyn ToSql + Sync)],
        so_far: &Counts,
    ) -> Result<u64> {
        within(so_far.patience(), self.transaction.execute(sql, parameters)).await
    }
}

async fn feed(sink: &mut Pin<&mut CopyInSink<Bytes>>, bytes: Bytes) -> Result<()> {
    within(PATIENCE, sink.feed(bytes)).await
}

/// Takes an array for each column, and leaves a row alone that is right already.
fn upsert(table: &Table) -> String {
    let arrays = table.columns.iter().zip(1..);
    let arrays = arrays.map(|(column, number)| format!("${number}::{}[]", type_name(column.kind)));
    let arrays = arrays.collect::<Vec<_>>().join(", ");
    let [columns, old, new] = ["", "t.", "excluded."].map(|prefix| table.column_list(prefix));
    format!(
        "INSERT INTO {} AS t ({columns}) SELECT * FROM unnest({arrays})
         ON CONFLICT (id) DO UPDATE SET ({columns}) = ROW ({new})
         WHERE ({old}) IS DISTINCT FROM ({new})",
        quote(&table.name)
    )
}
