//! Tests an application's credentials at the provider.

use anyhow::{Result, bail};

use super::finding::{Finding, Verdict};
use crate::provider::{Account, Consent, ErrorKind, MissingScope};
use crate::services::Services;
use crate::tokens::GrantKey;

/// Refreshing a real grant proves the secret. With none, a made-up token shows that the
/// provider can be reached, and at some providers that the secret is right.
pub async fn of_consent(
    name: &str,
    app: &dyn Consent,
    services: Option<&Services>,
) -> Result<Verdict> {
    if let Some(keeper) = services.map(|services| &services.keeper) {
        let mut grants = keeper.grants().await?;
        grants.retain(|grant| {
            grant.provider == name && grant.source_id.is_some() && !grant.state.is_dead()
        });
        if let Some(likeliest) =
            grants.iter().min_by_key(|grant| (grant.state.setback().is_some(), grant.due_at))
        {
            let failure = keeper.refresh(likeliest).await?;
            let refreshed = keeper.grant(GrantKey::Id(likeliest.id)).await?;
            match (refreshed.as_ref().and_then(|grant| grant.state.setback()), failure) {
                (None, _) => return Ok(Verdict::Fine("a token was refreshed".into())),
                (
                    Some(setback),
                    Some(ErrorKind::ClientRejected | ErrorKind::TokenRequestRejected),
                ) => {
                    bail!("{}", setback.error)
                }
                _ => {}
            }
        }
    }
    let network = format!("check the network, any proxy, and the URLs under [{name}]");
    let Err(error) = app.refresh(&"meetsync-check".into()).await else {
        bail!("the server accepted a made-up token; {network}");
    };
    match error.kind() {
        ErrorKind::GrantRejected => {
            Ok(Verdict::Fine("the client id and secret were accepted".into()))
        }
        ErrorKind::TokenRequestRejected => {
            Ok(Verdict::Fine("reachable; only a real grant can prove the secret".into()))
        }
        ErrorKind::ClientRejected => {
            bail!("{error}; check {name}.client_id and {name}.client_secret")
        }
        _ => bail!("{error}; {network}"),
    }
}

/// Whether a token can be had, and each scope that it lacks.
pub async fn of_account(name: &str, account: &dyn Account) -> Vec<Finding> {
    let check = format!("{name} account");
    let access = match account.issue_token().await {
        Ok(tokens) => tokens.access,
        Err(error) if error.may_pass() => {
            let error =
                error.advise(&format!("check the network, any proxy, and the URLs under [{name}]"));
            return vec![Finding::new(check, Err(error.into()))];
        }
        Err(error) => return vec![Finding::new(check, Err(error.into()))],
    };
    let lack = |MissingScope { name: scope, essential, loss }| {
        let text = format!(
            "add the scope {scope} to the app; without it you lose {}",
            loss.unwrap_or("some data")
        );
        Finding::new(
            format!("{name} scope"),
            if essential { Err(anyhow::anyhow!(text)) } else { Ok(Verdict::Warning(text)) },
        )
    };
    let issued = Finding::new(check, Ok(Verdict::Fine("a token was issued".into())));
    [issued]
        .into_iter()
        .chain(account.missing_account_scopes(&access).into_iter().map(lack))
        .collect()
}
