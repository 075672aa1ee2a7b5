//! `check`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde_json::json;

use super::context::Context;
use super::{Exit, check_user, output};
use crate::config::UsageError;
use crate::health::{Finding, checks, postgres};
use crate::notify;
use crate::provider::Providers;

#[derive(clap::Args)]
pub struct Args {
    /// Instead, make each of this user's read calls once, and say how each went
    #[arg(long)]
    user: Option<String>,
    /// Write that user's replies here, with everything private replaced, for a bug report
    #[arg(long, value_name = "DIR", requires = "user")]
    save: Option<PathBuf>,
    /// Also send a test notice to notify.url
    #[arg(long, conflicts_with = "user")]
    notify: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit> {
    if let Some(user) = &args.user {
        return check_user::run(user, args.save.as_deref(), context).await;
    }
    let config = context.load()?;
    let providers = Providers::new(&config)?;
    let mut findings = checks::of_this_machine(&config);
    let can_use_grants =
        !findings.iter().any(Finding::has_failed) && config.storage.tokens_db().exists();
    findings.extend(if can_use_grants {
        context
            .with_services(async |services| {
                Ok(checks::of_providers(&config, &providers, Some(services)).await)
            })
            .await?
    } else {
        checks::of_providers(&config, &providers, None).await
    });
    findings.extend(postgres::finding(&config).await);
    if args.notify || config.notify.is_on() {
        findings.push(Finding::new("notices", notify::check(&config, args.notify).await));
    }

    let failed = findings.iter().any(Finding::has_failed);
    if context.json {
        output::json(&json!({"ok": !failed, "checks": findings}))?;
    } else {
        for Finding { check, result, detail, .. } in &findings {
            output::line(format_args!("{result:<5} {check:<22} {detail}"))?;
        }
    }
    if let Some(finding) = findings.iter().find(|finding| finding.usage) {
        bail!(UsageError(finding.detail.clone()));
    }
    Ok(if failed { Exit::Failed } else { Exit::Done })
}
