//! `init`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail};

use super::context::Context;
use super::{Exit, output};
use crate::config::{Config, Example, UsageError};
use crate::provider::Providers;
use crate::support::files;

#[derive(clap::Args)]
pub struct Args {
    /// The provider that the credentials are for [default: bluejeans]
    #[arg(long, value_parser = Providers::known())]
    provider: Option<String>,
    /// The id of a whole account to sync, with a Server-to-Server app (Zoom)
    #[arg(long, value_name = "ID")]
    account_id: Option<String>,
    /// The application's client id
    #[arg(long)]
    client_id: Option<String>,
    /// A file that holds the application's client secret
    #[arg(long, value_name = "FILE")]
    client_secret_file: Option<PathBuf>,
    /// The address that users' browsers reach meetsync at
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// An e-mail domain whose users may connect; repeat it for more
    #[arg(long, value_name = "DOMAIN")]
    allow_domain: Vec<String>,
}

pub fn run(args: &Args, context: &Context) -> Result<Exit> {
    let path = context.config.as_deref().unwrap_or(Path::new("config.toml"));
    if path.exists() {
        bail!(UsageError(format!(
            "{} already exists; edit it, or name another file with --config",
            path.display()
        )));
    }
    let mut example = Example::default();
    let known = Providers::known();
    let has_accounts = |name: &&str| example.has_section(&format!("{name}.account"));
    let mut fitting =
        known.iter().copied().filter(|name| args.account_id.is_none() || has_accounts(name));
    let Some(provider) =
        fitting.find(|name| args.provider.as_deref().is_none_or(|wanted| wanted == *name))
    else {
        bail!(UsageError(
            "this provider cannot sync a whole account; leave out --account-id".into()
        ));
    };
    let section =
        &if args.account_id.is_some() { format!("{provider}.account") } else { provider.into() };
    if let Some(id) = &args.account_id {
        if args.client_id.is_none() {
            bail!(UsageError("--account-id needs --client-id too, from the same app".into()));
        }
        example.set(section, "id", id.as_str());
    }
    if let Some(id) = &args.client_id {
        example.set(section, "client_id", id.as_str());
    }
    if let Some(file) = &args.client_secret_file {
        example.set(
            section,
            "client_secret_file",
            std::path::absolute(file)?.display().to_string(),
        );
    }
    if let Some(url) = &args.public_url {
        example.set("http", "public_url", url.as_str());
    }
    example.set("http", "allowed_email_domains", args.allow_domain.clone());

    // Readers need it for `status` and `export`, but not if it is going to hold a secret.
    let mode = if args.client_secret_file.is_some() { 0o644 } else { 0o600 };
    files::create_dir(files::parent(path), 0o755)
        .and_then(|()| files::create_new(path, mode)?.write_all(example.text().as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))?;
    let config = Config::load(Some(path)).inspect_err(|_| drop(files::remove_if_present(path)))?;
    let redirects = Providers::known()
        .into_iter()
        .map(|name| (name, config.http.callback_url(name)))
        .collect::<Vec<_>>();
    if context.json {
        return output::json(
            &serde_json::json!({"config": path, "redirect_urls": std::collections::BTreeMap::from_iter(redirects)}),
        );
    }
    if args.account_id.is_some() {
        output::line(format_args!("Wrote {}, for the whole account.", path.display()))?;
    } else {
        output::line(format_args!(
            "Wrote {}. Register this redirect URL with your provider's application:",
            path.display()
        ))?;
        for (name, url) in
            redirects.iter().filter(|(name, _)| args.provider.is_none() || *name == provider)
        {
            output::line(format_args!("  {name:<10} {url}"))?;
        }
    }
    let first = match (&args.client_id, &args.client_secret_file) {
        _ if Providers::new(&config).is_ok() => String::new(),
        (Some(_), Some(file)) => format!("save the client secret in {}, then ", file.display()),
        _ => format!(
            "put the application's client_id and client_secret in {}, then ",
            path.display()
        ),
    };
    output::line(format_args!("Next: {first}run `meetsync check` and `meetsync run`."))
}
