//! `publish`.

use anyhow::Result;

use super::context::Context;
use super::{Exit, output};
use crate::config::UsageError;
use crate::postgres::{Mirror, Takeover, Target};
use crate::support::text::count;

#[derive(clap::Args)]
pub struct Args {
    /// Replace the rows that another installation of meetsync keeps in the schema
    #[arg(long)]
    take_over: bool,
}

pub async fn run(args: &Args, context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let target = Target::of(&config)?.ok_or_else(|| {
        UsageError("there is no mirror to publish to; set postgres.url or postgres.url_file".into())
    })?;
    let takeover = if args.take_over { Takeover::Allow } else { Takeover::Refuse };
    let published = Mirror::new(target, &config.storage)?.publish(takeover).await?;
    if context.json {
        return output::json(&published);
    }
    output::line(format_args!(
        "{} the schema {} in {:.1} s: {} written, {} deleted.",
        if published.full_load { "Loaded" } else { "Updated" },
        config.postgres.schema,
        published.duration_ms as f64 / 1000.0,
        count(published.rows_written, "row"),
        published.rows_deleted
    ))
}
