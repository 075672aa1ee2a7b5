//! `check`.

use anyhow::{Result, bail};
use serde_json::json;

use super::context::Context;
use super::{Exit, output};
use crate::config::UsageError;
use crate::health::{Finding, checks};
use crate::provider::Providers;

pub async fn run(context: &Context) -> Result<Exit> {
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
