//! `changes`. It only reads, so any reader of `meetings.db` can run it.

use std::io::{BufWriter, stdout};

use anyhow::{Result, bail};

use super::Exit;
use super::context::Context;
use crate::store;
use crate::store::feed::{self, Cursor, Lost};

#[derive(clap::Args)]
pub struct Args {
    /// The cursor of the last line that you applied [default: write every row]
    #[arg(long, value_name = "CURSOR")]
    after: Option<Cursor>,
}

pub fn run(args: &Args, context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let db = store::open_current(&config.storage)?;
    let out = BufWriter::new(stdout().lock());
    match feed::write_lines(&db, args.after.as_ref(), config.retention.changes, out) {
        Err(error) if error.is::<Lost>() => {
            bail!(
                "{error}; start again: empty your copy, and run `meetsync changes` without --after"
            )
        }
        result => result.map(|()| Exit::Done),
    }
}
