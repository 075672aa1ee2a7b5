//! Fetches one file: streamed, resumed, checked, hashed, and only then given its name.

mod content;
mod partial;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytesize::ByteSize;
use reqwest::header::{
    CONTENT_RANGE, CONTENT_TYPE, ETAG, HeaderName, LAST_MODIFIED, LOCATION, RANGE,
};
use reqwest::{Response, StatusCode};
use secrecy::ExposeSecret;
use sha2::{Digest, Sha256};
use url::Url;

use self::content::Expected;
use self::partial::Partial;
use super::guard;
use crate::model::Link;
use crate::provider::{Access, Clients, Error, Provider, Session};
use crate::store::recording_files::StoredFile;
use crate::support::{files, fingerprint};

/// Tries in a row that get no further than an earlier one did.
const FRUITLESS_TRIES: u32 = 4;
const MOST_REDIRECTS: usize = 5;
const CHECK_ROOM_EVERY: u64 = 8 << 20;
const ERROR_PAGE: &str = "an error page came in place of the file";

/// A failure that another try, with a fresh link, may not meet.
#[derive(Debug, thiserror::Error)]
enum Setback {
    #[error("the download was refused: {0}")]
    Refused(String),
    #[error("{0}")]
    Broken(String),
}

pub struct Download<'a> {
    pub clients: &'a Clients,
    pub provider: &'a dyn Provider,
    pub session: &'a Session,
    pub file: &'a StoredFile,
    /// What the unfinished file's name is made from.
    pub partial: PathBuf,
    pub min_free: u64,
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl Download<'_> {
    /// Returns the size and SHA-256 of the file, now at `target`.
    pub async fn run(&self, target: &Path) -> Result<(u64, String)> {
        if let Some((kept, size)) = self.kept_copy(target)? {
            return Ok((size, tokio::task::spawn_blocking(|| hash(kept)).await??));
        }
        let mut partial = Partial::find(&self.partial).await?;
        self.fetch(&mut partial).await?;
        let size = partial.len();
        let (path, target) =
            (partial.into_path().context("nothing was downloaded")?, target.to_owned());
        let finish = move || {
            let file = File::open(&path)?;
            file.sync_all()?;
            let sha256 = hash(file)?;
            files::rename_durably(&path, &target).map(|()| (size, sha256))
        };
        Ok(tokio::task::spawn_blocking(finish).await??)
    }

    /// A copy of which a crash or a restore has lost the record, unless it is too short to be
    /// whole. It may be longer, if the file was trimmed since.
    fn kept_copy(&self, target: &Path) -> Result<Option<(File, u64)>> {
        let least = self.expected(None).exact_size.unwrap_or(1);
        match target.symlink_metadata() {
            Ok(found) if found.is_file() && found.len() >= least => {
                Ok(Some((File::open(target)?, found.len())))
            }
            _ => Ok(None),
        }
    }

    fn expected(&self, link: Option<&Link>) -> Expected<'_> {
        let stated =
            link.and_then(|link| link.size_bytes).or(self.file.size_bytes).map(i64::unsigned_abs);
        Expected {
            extension: self.file.extension.as_deref().unwrap_or_default(),
            exact_size: stated.filter(|_| self.file.size_is_exact),
            rough_size: stated,
        }
    }

    async fn fetch(&self, partial: &mut Partial) -> Result<()> {
        let mut link = self.file.link.clone();
        let (mut fruitless, mut furthest) = (0, partial.len());
        loop {
            let current = match link.take() {
                Some(link) => link,
                // This call also replaces an access token that the provider no longer takes.
                None => {
                    self.provider
                        .link(self.session, &self.file.recording, &self.file.source_id)
                        .await?
                }
            };
            let Err(error) = self.attempt(&current, partial).await else {
                return Ok(());
            };
            partial.flush().await?;
            let reached = partial.len();
            fruitless = if reached > furthest { 0 } else { fruitless + 1 };
            furthest = furthest.max(reached);
            match error.downcast_ref() {
                Some(Setback::Broken(_)) if fruitless < FRUITLESS_TRIES => link = Some(current),
                Some(Setback::Refused(_)) if fruitless < FRUITLESS_TRIES => {}
                _ => return Err(error),
            }
            tokio::time::sleep(Duration::from_millis(100 << fruitless)).await;
        }
    }

    async fn attempt(&self, link: &Link, partial: &mut Partial) -> Result<()> {
        let expected = self.expected(Some(link));
        self.check_room(expected.rough_size.unwrap_or(0).saturating_sub(partial.len()))?;
        let response = self.request(link, partial.len()).await?;
        let offer = match Offer::read(&response, &expected) {
            Ok(offer) => offer,
            Err(setback) => {
                if matches!(
                    response.status(),
                    StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE
                ) {
                    partial.discard()?;
                }
                return Err(setback.into());
            }
        };
        if offer.start > 0 && !partial.continues(&offer.version, offer.start) {
            partial.discard()?;
            bail!(Setback::Broken("the file changed while it was being downloaded".into()));
        }
        if let Some((total, stated)) =
            offer.total.zip(expected.exact_size).filter(|(total, stated)| total != stated)
        {
            bail!(Setback::Refused(format!(
                "the server offers {total} bytes, and the provider states {stated}"
            )));
        }
        self.receive(response, &offer, &expected, partial).await?;
        if expected.needs_parsing(offer.total) && !partial.is_json()? {
            partial.discard()?;
            bail!(Setback::Refused("what came is not a whole file".into()));
        }
        Ok(())
    }

    async fn receive(
        &self,
        mut response: Response,
        offer: &Offer,
        expected: &Expected<'_>,
        partial: &mut Partial,
    ) -> Result<()> {
        let size = expected.exact_size.or(offer.total);
        let mut first = true;
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            if std::mem::take(&mut first) && offer.start == 0 {
                ensure!(!expected.is_error_page(&chunk), Setback::Refused(ERROR_PAGE.into()));
                partial.start(&offer.version)?;
            }
            let (before, after) = (partial.len(), partial.len() + chunk.len() as u64);
            if size.is_some_and(|size| after > size) {
                partial.discard()?;
                bail!(Setback::Refused("the file is longer than the provider states".into()));
            }
            if after / CHECK_ROOM_EVERY > before / CHECK_ROOM_EVERY {
                self.check_room(CHECK_ROOM_EVERY)?;
            }
            partial.append(&chunk).await.context("cannot write to the archive")?;
            (self.progress)(chunk.len() as u64);
        }
        partial.flush().await.context("cannot write to the archive")?;
        let have = partial.len();
        let whole = !first && size.is_none_or(|size| have == size);
        ensure!(whole, Setback::Broken(format!("the download ended early, after {have} bytes")));
        Ok(())
    }

    /// Follows redirects by hand, so that each hop is judged and only the first gets the token.
    async fn request(&self, link: &Link, from: u64) -> Result<Response> {
        let mut url = Url::parse(&link.download_url).ok().context("the link is not a URL")?;
        let mut access: Option<std::sync::Arc<Access>> = None;
        if link.needs_token && self.provider.owns(&url) {
            access = Some(self.session.tokens.current().await?);
        }
        let (origins, mut sent_on) = (self.provider.policy().origins, false);
        for _ in 0..=MOST_REDIRECTS {
            guard::check(&url, &origins, sent_on)?;
            let mut request = self.clients.for_url(&url)?.get(url.clone());
            sent_on = access.is_some();
            if let Some(access) = access.take() {
                request = request.bearer_auth(access.token.expose_secret());
            }
            if from > 0 {
                request = request.header(RANGE, format!("bytes={from}-"));
            }
            let response = request.send().await.map_err(broken)?;
            match header(&response, LOCATION).filter(|_| response.status().is_redirection()) {
                Some(location) => {
                    url = url.join(location).ok().context("the redirect is not to a URL")?
                }
                None => return Ok(response),
            }
        }
        Err(anyhow!("the link redirects too many times"))
    }

    fn check_room(&self, needed: u64) -> Result<()> {
        let free = files::free_space(files::parent(&self.partial))?;
        ensure!(
            free.saturating_sub(needed) >= self.min_free.max(1),
            "the disk would fall below archive.min_free ({}); free some space",
            ByteSize(self.min_free)
        );
        Ok(())
    }
}

/// What a reply's headers say of its body.
struct Offer {
    /// Where its bytes start in the file.
    start: u64,
    /// The size of the whole file.
    total: Option<u64>,
    /// Differs between two states of a file, as far as the server lets us tell.
    version: String,
}

impl Offer {
    fn read(response: &Response, expected: &Expected) -> Result<Self, Setback> {
        let status = response.status();
        let range = header(response, CONTENT_RANGE).and_then(|range| {
            let (span, total) = range.strip_prefix("bytes ")?.split_once('/')?;
            Some((span.split_once('-')?.0.parse::<u64>().ok()?, total.parse().ok()))
        });
        let (start, total) = match status.as_u16() {
            200 | 206
                if expected.is_foreign(header(response, CONTENT_TYPE).unwrap_or_default()) =>
            {
                return Err(Setback::Refused(ERROR_PAGE.into()));
            }
            200 => (0, response.content_length()),
            206 => range.ok_or(Setback::Broken("the server sent no range".into()))?,
            416 | 429 | 500.. => return Err(Setback::Broken(format!("HTTP {status}"))),
            _ => return Err(Setback::Refused(format!("HTTP {status}"))),
        };
        let validator = header(response, ETAG).or(header(response, LAST_MODIFIED));
        let size = total.or(expected.rough_size).unwrap_or(0);
        let version = fingerprint(format!("{size} {}", validator.unwrap_or_default()));
        Ok(Self { start, total, version })
    }
}

fn broken(error: reqwest::Error) -> Setback {
    Setback::Broken(Error::transport(error).to_string())
}

fn header(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn hash(mut file: File) -> std::io::Result<String> {
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hex::encode(hasher.finalize())),
            read => hasher.update(&buffer[..read]),
        }
    }
}
