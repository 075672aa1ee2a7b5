//! Sends one logical call: limits, timeouts, retries, and one refresh after a 401.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBuilder};
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use prometheus_client::metrics::{counter::Counter, family::Family};
use reqwest::header::ACCEPT;
use reqwest::{Method, RequestBuilder};
use secrecy::ExposeSecret;
use url::Url;

use super::json::Json;
use super::limiter::{Pacer, Slots};
use super::reply::{Checksum, Dialect, Reply, time_until};
use super::{Access, Clients, Error, ErrorKind, Result, Session};

/// A refresh that we gave up on may still have spent the token, so it gets far longer than
/// other calls, whatever `sync.request_timeout` says.
const TOKEN_TIMEOUT: Duration = Duration::from_secs(60);
/// A token call is not tried again after this long, which bounds how long shutdown takes.
const TOKEN_RETRY_WINDOW: Duration = Duration::from_secs(10);
const RETRIES: usize = 4;
const RATE_LIMIT_RETRIES: u32 = 8;

/// What the requests to all providers share.
pub struct Traffic {
    clients: Clients,
    slots: Slots,
    timeout: Mutex<Duration>,
    pub requests: Family<[(&'static str, &'static str); 2], Counter>,
}

impl Traffic {
    pub fn new(concurrency: usize, timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            clients: Clients::default(),
            slots: Slots::new(concurrency),
            timeout: Mutex::new(timeout),
            requests: Family::default(),
        })
    }

    pub fn reconfigure(&self, concurrency: usize, timeout: Duration) {
        self.slots.resize(concurrency);
        *self.timeout.lock() = timeout;
    }

    pub fn request(&self, method: Method, url: Url) -> Result<RequestBuilder> {
        let request = self.clients.for_url(&url)?.request(method, url);
        Ok(request.header(ACCEPT, "application/json").timeout(*self.timeout.lock()))
    }
}

/// Appends path segments to a URL, encoding each so that no id can change the path's shape.
pub fn join(base: &Url, segments: &[&str]) -> Result<Url> {
    let mut path = base.path().trim_end_matches('/').to_owned();
    for segment in segments {
        if matches!(*segment, "" | "." | "..") {
            return Err(Error::invalid("the id is empty or only dots"));
        }
        path.push('/');
        path.push_str(&encode(segment));
    }
    let mut url = base.clone();
    url.set_path(&path);
    Ok(url)
}

pub fn encode(text: &str) -> String {
    const RESERVED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

pub struct Call {
    /// Names the kind of call in errors.
    what: &'static str,
    request: RequestBuilder,
    repeatable: bool,
    empty_reply_is_fine: bool,
    dialect: Option<Dialect>,
    checksum: Option<Arc<Checksum>>,
}

impl Call {
    pub fn new(what: &'static str, request: RequestBuilder) -> Self {
        Self {
            what,
            request,
            repeatable: true,
            empty_reply_is_fine: false,
            dialect: None,
            checksum: None,
        }
    }

    /// For a call that must not be sent again when its outcome is unknown.
    pub fn at_most_once(self) -> Self {
        Self { repeatable: false, ..self }
    }

    pub fn without_reply(self) -> Self {
        Self { empty_reply_is_fine: true, ..self }
    }

    pub fn with_checksum(self, checksum: Option<Arc<Checksum>>) -> Self {
        Self { checksum, ..self }
    }

    pub fn with_dialect(self, dialect: Dialect) -> Self {
        Self { dialect: Some(dialect), ..self }
    }
}

/// One provider's way out.
pub struct Http {
    provider: &'static str,
    dialect: Dialect,
    pub traffic: Arc<Traffic>,
    pub rate: Mutex<f64>,
    pacers: Mutex<HashMap<String, Arc<Pacer>>>,
}

impl Http {
    pub fn new(provider: &'static str, dialect: Dialect, traffic: Arc<Traffic>, rate: f64) -> Self {
        Self { provider, dialect, traffic, rate: Mutex::new(rate), pacers: Mutex::default() }
    }

    /// Calls the API as a user, counting against the rate limit of `account`.
    pub async fn api<T>(
        &self,
        session: &Session,
        account: &str,
        call: Call,
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        let pacer = self.pacer(account);
        let mut retries = Retries::new(call.repeatable);
        let mut refusals = 0;
        loop {
            // Once so that a refresh holds no slot, and again in case the wait was long.
            session.tokens.current().await?;
            let permit = self.admit(&pacer, session.urgent).await?;
            let access = session.tokens.current().await?;
            let error = match self.attempt(&pacer, &call, Some(&access), &decode).await {
                Ok(value) => return Ok(value),
                Err(error) => error.without(access.token.expose_secret()).during(call.what),
            };
            drop(permit);
            if error.is(ErrorKind::Unauthorized) {
                refusals += 1;
                recover_from_401(session, call.what, &access, refusals, error).await?;
            } else {
                retries.wait(error).await?;
            }
        }
    }

    /// Calls the token endpoint, ahead of all sync traffic. `secrets` stay out of errors.
    pub async fn oauth<T>(
        &self,
        call: Call,
        secrets: [&str; 2],
        decode: impl Fn(Json) -> Result<T> + Sync,
    ) -> Result<T> {
        // It keeps to the shared rate, but a 429 from the API does not pause it.
        let (pacer, shared) = (self.pacer("token endpoint"), self.pacer(""));
        let call = Call { request: call.request.timeout(TOKEN_TIMEOUT), ..call };
        let mut retries = Retries::new(true);
        let started = Instant::now();
        loop {
            let permit = self.admit(&pacer, true).await?;
            let rate = *self.rate.lock();
            shared.take_turn(rate).await;
            let error = match self.attempt(&pacer, &call, None, &decode).await {
                Ok(value) => return Ok(value),
                Err(error) => secrets.into_iter().fold(error, Error::without).during(call.what),
            };
            drop(permit);
            if started.elapsed() > TOKEN_RETRY_WINDOW {
                return Err(error);
            }
            retries.wait(error).await?;
        }
    }

    fn pacer(&self, account: &str) -> Arc<Pacer> {
        self.pacers.lock().entry(account.to_owned()).or_default().clone()
    }

    async fn admit(&self, pacer: &Pacer, urgent: bool) -> Result<impl Sized + use<>> {
        let rate = *self.rate.lock();
        pacer.admit(&self.traffic.slots, rate, urgent).await
    }

    async fn attempt<T>(
        &self,
        pacer: &Pacer,
        call: &Call,
        access: Option<&Access>,
        decode: &(impl Fn(Json) -> Result<T> + Sync),
    ) -> Result<T> {
        let mut request =
            call.request.try_clone().ok_or_else(|| Error::invalid("the request is malformed"))?;
        if let Some(access) = access {
            request = request.bearer_auth(access.token.expose_secret());
        }
        let reply = Reply::receive(request).await;
        let asked = reply.as_ref().ok().and_then(|reply| reply.retry_after);
        let result = reply.and_then(|mut reply| {
            if let Some(checksum) = &call.checksum {
                reply.compare(checksum);
            }
            reply.interpret(call.empty_reply_is_fine, call.dialect.unwrap_or(self.dialect), decode)
        });
        let outcome = match &result {
            Err(error) if error.is(ErrorKind::RateLimited) => {
                pacer.slow_down(asked.or(error.retry_at().map(time_until)));
                "rate_limited"
            }
            Err(error) if error.is(ErrorKind::Unavailable) => "unavailable",
            answered => {
                pacer.succeeded();
                if answered.is_ok() { "ok" } else { "refused" }
            }
        };
        self.traffic
            .requests
            .get_or_create(&[("provider", self.provider), ("outcome", outcome)])
            .inc();
        tracing::trace!(event = "request", provider = self.provider, call = call.what, outcome);
        result
    }
}

/// The first 401 gets one refresh. A later one is final, unless someone else's refresh
/// replaced the token while the request was on its way.
async fn recover_from_401(
    session: &Session,
    what: &'static str,
    used: &Access,
    refusals: u32,
    error: Error,
) -> Result<()> {
    if refusals == 1 && !session.hopeless.lock().contains(&what) {
        return session.tokens.renew(used).await;
    }
    if refusals <= 3 && !session.tokens.current().await?.same_token(used) {
        return Ok(());
    }
    let mut hopeless = session.hopeless.lock();
    if !hopeless.contains(&what) {
        hopeless.push(what);
    }
    Err(error.advise("a new token was refused too, so the grant may lack a scope"))
}

struct Retries {
    delays: backon::ExponentialBackoff,
    rate_limited: u32,
}

impl Retries {
    fn new(repeatable: bool) -> Self {
        let delays = ExponentialBuilder::new()
            .with_min_delay(Duration::from_millis(150))
            .with_max_delay(Duration::from_secs(2))
            .with_max_times(if repeatable { RETRIES } else { 0 })
            .with_jitter();
        Self { delays: delays.build(), rate_limited: 0 }
    }

    /// Waits until the next try, or gives the error back if there is to be none.
    async fn wait(&mut self, error: Error) -> Result<()> {
        match error.kind() {
            // The pacer does the waiting. A refused request did nothing, so any call may repeat.
            ErrorKind::RateLimited if self.rate_limited < RATE_LIMIT_RETRIES => {
                self.rate_limited += 1
            }
            ErrorKind::Unavailable if error.status() != Some(404) => {
                tokio::time::sleep(self.delays.next().ok_or(error)?).await
            }
            _ => return Err(error),
        }
        Ok(())
    }
}
