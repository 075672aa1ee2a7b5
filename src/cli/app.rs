//! `app`: the one-time set-up of the BlueJeans application.

use std::fs::File;
use std::io::{IsTerminal, Write, stdin};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow, bail};
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::context::Context;
use super::{Exit, output};
use crate::config::{Config, UsageError};
use crate::provider::bluejeans::{Application, Client, ClientCredentials, Settings};
use crate::provider::{self, Access, ErrorKind, Session};
use crate::support::{files, text};

const TOKEN_VARIABLE: &str = "MEETSYNC_ADMIN_TOKEN";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Register the application, and save its secret
    Register {
        #[command(flatten)]
        admin: Admin,
        /// The application's name [default: bluejeans.app_name]
        #[arg(long)]
        name: Option<String>,
        /// What the application is for
        #[arg(long, default_value = "Mirrors meetings into a database for reporting")]
        description: String,
        /// Where users return after consenting; repeat it for more [default: from http.public_url]
        #[arg(long, value_name = "URL")]
        redirect_url: Vec<url::Url>,
        /// An 84x84 image for the consent page
        #[arg(long, value_name = "URL")]
        logo_url: Option<url::Url>,
    },
    /// Replace the application's secret; the old one stops working
    RegenerateSecret {
        #[command(flatten)]
        admin: Admin,
        /// The application [default: bluejeans.client_id]
        #[arg(long)]
        client_id: Option<String>,
    },
}

#[derive(clap::Args)]
pub struct Admin {
    /// The administrator's BlueJeans user id
    #[arg(long, value_name = "ID")]
    user_id: String,
    /// A file with the administrator's access token, or - for standard input [default:
    /// $MEETSYNC_ADMIN_TOKEN, then standard input]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Where to save the client secret, with mode 0600
    #[arg(long, value_name = "FILE")]
    secret_file: PathBuf,
}

pub async fn run(command: Command, context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let client = Client::new(Settings::unregistered(&config));
    let (credentials, admin, next) = match command {
        Command::Register { admin, name, description, redirect_url, logo_url } => {
            if admin.secret_file.metadata().is_ok_and(|file| file.len() > 0) {
                bail!(UsageError(format!(
                    "{} already exists; name a new file with --secret-file",
                    admin.secret_file.display()
                )));
            }
            let mut redirect_urls: Vec<_> = redirect_url.into_iter().map(String::from).collect();
            if redirect_urls.is_empty() {
                redirect_urls.push(config.http.callback_url("bluejeans"));
            }
            let name = name.unwrap_or_else(|| config.bluejeans.app_name.clone());
            let application = Application {
                name,
                description,
                logo_url: logo_url.map(Into::into),
                redirect_urls,
            };
            let credentials = admin
                .save(async |session| client.register_application(session, &application).await)
                .await?;
            (credentials, admin, "Put these under [bluejeans] in the config:")
        }
        Command::RegenerateSecret { admin, client_id } => {
            let id = client_id.map_or_else(|| configured_id(&config), Ok)?;
            let credentials =
                admin.save(async |session| client.regenerate_secret(session, &id).await).await?;
            (
                credentials,
                admin,
                "The old secret no longer works. Restart the daemon, with these under [bluejeans]:",
            )
        }
    };
    let file = std::path::absolute(&admin.secret_file)?;
    if context.json {
        return output::json(
            &json!({"client_id": credentials.client_id, "client_secret_file": file}),
        );
    }
    output::line(next)?;
    output::line(format_args!("client_id = {}", json!(credentials.client_id)))?;
    output::line(format_args!("client_secret_file = {}", json!(file)))
}

fn configured_id(config: &Config) -> Result<String, UsageError> {
    let id = config.bluejeans.credentials.as_ref().map(|credentials| credentials.client_id.clone());
    id.ok_or_else(|| UsageError("give --client-id, or set bluejeans.client_id".into()))
}

impl Admin {
    /// The provider shows a secret once, so room for it is made before the call.
    async fn save(
        &self,
        call: impl AsyncFnOnce(&Session) -> provider::Result<ClientCredentials>,
    ) -> Result<ClientCredentials> {
        let token = self.token().map_err(|error| {
            UsageError(format!("cannot read the administrator's token: {error:#}"))
        })?;
        let draft = files::with_suffix(&self.secret_file, ".new");
        let file = reserve(&self.secret_file, &draft)
            .with_context(|| format!("cannot write {}, so nothing was sent", draft.display()))?;
        let credentials =
            call(&Session::new(&self.user_id, Access::new(token))).await.map_err(|error| {
                let _ = files::remove_if_present(&draft);
                match error.kind() {
                    ErrorKind::Unavailable => anyhow!(
                        "{error}; it may have been carried out, in \
                    which case `meetsync app regenerate-secret` gets a secret"
                    ),
                    _ => error.into(),
                }
            })?;
        let line = format!("{}\n", credentials.client_secret.expose_secret());
        file.write_all_at(line.as_bytes(), 0)
            .and_then(|()| file.set_len(line.len() as u64))
            .and_then(|()| file.sync_all())
            .and_then(|()| files::rename_durably(&draft, &self.secret_file))
            .with_context(|| {
                format!(
                    "the secret of {} may be only in {}",
                    credentials.client_id,
                    draft.display()
                )
            })?;
        Ok(credentials)
    }

    fn token(&self) -> Result<SecretString> {
        let from_stdin = || text::decode_unicode(&text::read_bounded(stdin(), text::SMALL_FILE)?);
        let token = match (&self.token_file, std::env::var(TOKEN_VARIABLE)) {
            (Some(path), _) if path == Path::new("-") => from_stdin()?,
            (Some(path), _) => text::read_unicode(path)?,
            (None, Ok(token)) => token,
            (None, _) if !stdin().is_terminal() => from_stdin()?,
            (None, _) => String::new(),
        };
        match token.trim().trim_start_matches("Bearer ") {
            token if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Ok(token.into())
            }
            _ => bail!(
                "give it, and nothing else, through --token-file, ${TOKEN_VARIABLE} or standard \
                 input"
            ),
        }
    }
}

fn reserve(target: &Path, draft: &Path) -> Result<File> {
    anyhow::ensure!(!target.is_dir(), "--secret-file names a directory");
    let mut file = files::create_new(draft, 0o600)?;
    file.write_all(&[b'\n'; 512])
        .and_then(|()| file.sync_all())
        .inspect_err(|_| drop(files::remove_if_present(draft)))?;
    Ok(file)
}
