//! Fetches one file: streamed, resumed, checked, hashed, and only then given its name.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytesize::ByteSize;
use reqwest::header::{CONTENT_RANGE, CONTENT_TYPE, HeaderName, LOCATION, RANGE};
use reqwest::{Response, StatusCode};
use secrecy::ExposeSecret;
use sha2::{Digest, Sha256};
use tokio::io::{AsyncSeekExt, AsyncWriteExt};
use url::Url;

use super::guard;
use crate::model::Link;
use crate::provider::{Access, Clients, Error, Provider, Session};
use crate::store::recording_files::StoredFile;
use crate::support::files;

/// Tries in a row that get no further than an earlier one did.
const FRUITLESS_TRIES: u32 = 4;
const MOST_REDIRECTS: usize = 5;
const CHECK_ROOM_EVERY: u64 = 8 << 20;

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
    pub partial: PathBuf,
    pub min_free: u64,
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl Download<'_> {
    /// Returns the size and SHA-256 of the file, now at `target`.
    pub async fn run(&self, target: &Path) -> Result<(u64, String)> {
        // Only a whole file has this name. A crash or a restore has lost the record of it.
        if target.symlink_metadata().is_ok_and(|found| found.is_file()) {
            let kept = File::open(target)?;
            let size = kept.metadata()?.len();
            return Ok((size, tokio::task::spawn_blocking(|| hash(kept)).await??));
        }
        let mut out = tokio::fs::File::from_std(files::open_or_create(&self.partial, 0o640)?);
        let fetched = self.fetch(&mut out).await;
        let out = out.into_std().await;
        let size = out.metadata()?.len();
        if fetched.is_err() && size == 0 {
            files::remove_if_present(&self.partial)?;
        }
        fetched?;
        let (partial, target) = (self.partial.clone(), target.to_owned());
        let finish = move || {
            out.sync_all()?;
            let sha256 = hash(out)?;
            files::rename_durably(&partial, &target).map(|()| (size, sha256))
        };
        Ok(tokio::task::spawn_blocking(finish).await??)
    }

    async fn fetch(&self, out: &mut tokio::fs::File) -> Result<()> {
        let mut link = self.file.link.clone();
        let (mut fruitless, mut furthest) = (0, out.metadata().await?.len());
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
            let Err(error) = self.attempt(&current, out).await else {
                return Ok(());
            };
            out.flush().await?;
            let reached = out.metadata().await?.len();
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

    async fn attempt(&self, link: &Link, out: &mut tokio::fs::File) -> Result<()> {
        let stated = link.size_bytes.or(self.file.size_bytes).map(i64::unsigned_abs);
        let mut have = out.seek(SeekFrom::End(0)).await?;
        if Some(have) == stated {
            return Ok(());
        }
        self.check_room(stated.unwrap_or(0).saturating_sub(have))?;
        let mut response = self.request(link, have).await?;
        let (start, total) = match self.placement(&response, have) {
            Ok(placement) => placement,
            Err(setback) => {
                if matches!(
                    response.status(),
                    StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE
                ) {
                    out.set_len(0).await?;
                }
                return Err(setback.into());
            }
        };
        if let Some((total, stated)) = total.zip(stated).filter(|(total, stated)| total != stated) {
            bail!(Setback::Refused(format!(
                "the server offers {total} bytes, and the provider states {stated}"
            )));
        }
        let expected = stated.or(total);
        let mut first = true;
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            if std::mem::take(&mut first) && start == 0 {
                ensure!(
                    !self.looks_like_a_page(&chunk),
                    Setback::Refused("an error page came in place of the file".into())
                );
                // The server ignored our range, so what we had is replaced.
                out.set_len(0).await?;
                have = out.rewind().await?;
            }
            let after = have + chunk.len() as u64;
            if expected.is_some_and(|expected| after > expected) {
                out.set_len(0).await?;
                bail!(Setback::Refused("the file is longer than the provider states".into()));
            }
            if after / CHECK_ROOM_EVERY > have / CHECK_ROOM_EVERY {
                self.check_room(CHECK_ROOM_EVERY)?;
            }
            out.write_all(&chunk).await.context("cannot write to the archive")?;
            (self.progress)(chunk.len() as u64);
            have = after;
        }
        out.flush().await.context("cannot write to the archive")?;
        let whole = expected.map_or(!first, |expected| have == expected);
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

    /// Where the reply's bytes start in the file, and the file's whole size if it is given.
    fn placement(&self, response: &Response, have: u64) -> Result<(u64, Option<u64>), Setback> {
        let (status, kind) =
            (response.status(), header(response, CONTENT_TYPE).unwrap_or_default());
        let foreign = ["html", "xml", "json"]
            .into_iter()
            .any(|word| kind.contains(word) && !self.may_be(word));
        let range = header(response, CONTENT_RANGE).and_then(|range| {
            let (span, total) = range.strip_prefix("bytes ")?.split_once('/')?;
            Some((span.split_once('-')?.0.parse::<u64>().ok()?, total.parse().ok()))
        });
        match status.as_u16() {
            200 | 206 if foreign => {
                Err(Setback::Refused("an error page came in place of the file".into()))
            }
            200 => Ok((0, response.content_length())),
            206 => range
                .filter(|(start, _)| *start == have)
                .ok_or(Setback::Broken("the server sent the wrong range".into())),
            416 | 429 | 500.. => Err(Setback::Broken(format!("HTTP {status}"))),
            _ => Err(Setback::Refused(format!("HTTP {status}"))),
        }
    }

    /// Timelines and summaries really are JSON.
    fn may_be(&self, format: &str) -> bool {
        let extension = self.file.extension.as_deref().unwrap_or_default();
        extension == format
            || (format == "json" && matches!(extension, "timeline" | "tb" | "summary"))
    }

    /// Markup where the file is not markup, or JSON where it is not JSON or reports an error.
    fn looks_like_a_page(&self, first_bytes: &[u8]) -> bool {
        let start = first_bytes.trim_ascii_start();
        let is_text =
            start.iter().take(24).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
        let reports_error = || {
            let body: serde_json::Value = serde_json::from_slice(start).unwrap_or_default();
            ["code", "error", "errorCode", "errorMessage"].iter().any(|key| !body[key].is_null())
        };
        match start.first().filter(|_| is_text) {
            Some(b'<') => !self.may_be("html") && !self.may_be("xml"),
            Some(b'{') => !self.may_be("json") || reports_error(),
            _ => false,
        }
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

fn broken(error: reqwest::Error) -> Setback {
    Setback::Broken(Error::transport(error).to_string())
}

fn header(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn hash(mut file: File) -> std::io::Result<String> {
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 1 << 16]);
    file.rewind()?;
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hex::encode(hasher.finalize())),
            read => hasher.update(&buffer[..read]),
        }
    }
}
