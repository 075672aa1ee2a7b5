//! Sends one logical call: limits, timeouts, retries, and one refresh after a 401.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBuilder};
use parking_lot::Mutex;
use secrecy::ExposeSecret;

use super::call::{Call, Class};
use super::gate::Party;
use super::pacer::Pacer;
use super::reply::{Answer, Dialect, Reply, time_until};
use super::traffic::Traffic;
use crate::model::ConnectedBy;
use crate::provider::error::{Error, ErrorKind, Result};
use crate::provider::json::Json;
use crate::provider::session::{Access, Priority, Session, Standing};
use crate::provider::witness::Witness;

/// A refresh that we gave up on may still have spent the token, so it gets far longer than
/// other calls, whatever `sync.request_timeout` says.
const TOKEN_TIMEOUT: Duration = Duration::from_secs(60);
/// A token call is not tried again after this long, which bounds how long shutdown takes.
const TOKEN_RETRY_WINDOW: Duration = Duration::from_secs(10);
const RETRIES: usize = 4;
const RATE_LIMIT_RETRIES: u32 = 8;
/// Past this many, the pacers that remember nothing are dropped.
const MOST_PACERS: usize = 256;

/// One provider's way out.
pub struct Http {
    provider: &'static str,
    dialect: Dialect,
    pub traffic: Arc<Traffic>,
    pub rate: Mutex<f64>,
    /// By limit and class.
    pacers: Mutex<HashMap<(String, &'static str), Arc<Pacer>>>,
}

impl Http {
    pub fn new(provider: &'static str, dialect: Dialect, traffic: Arc<Traffic>, rate: f64) -> Self {
        Self { provider, dialect, traffic, rate: Mutex::new(rate), pacers: Mutex::default() }
    }

    /// Calls the API with the session's token, counting against the session's rate limit.
    pub async fn api<T>(
        &self,
        session: &Session,
        call: Call,
        decode: impl Fn(&Answer) -> Result<T> + Sync,
    ) -> Result<T> {
        let witness = session.witness.as_deref();
        if let Some(body) = witness.and_then(|witness| witness.stand_in(call.what)) {
            return Reply::of(&body?).interpret(false, self.dialect, decode);
        }
        let pacer = self.pacer(&session.limit, call.class);
        let mut retries = Retries::new(call.repeatable && witness.is_none());
        let mut refusals = 0;
        loop {
            // Once so that a refresh holds no slot, and again in case the wait was long.
            session.tokens.current().await?;
            let permit = self.admit(&pacer, call.class, session.priority).await?;
            let access = session.tokens.current().await?;
            let error = match self.attempt(&pacer, &call, Some(&access), witness, &decode).await {
                Ok(value) => {
                    // An account's token costs nothing to replace. A user's rotates their grant.
                    if session.connection == ConnectedBy::Account {
                        session.calls.lock().insert(call.what, Standing::Works);
                    }
                    return Ok(value);
                }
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
        // It keeps to the shared rate. Nothing says whose limit a 429 is for, so one pauses
        // this call alone.
        let (own, shared) = (Pacer::default(), self.pacer("", Class::ALL));
        let call = Call { request: call.request.timeout(TOKEN_TIMEOUT), ..call };
        let decode = |answer: &Answer| decode(answer.json);
        let mut retries = Retries::new(true);
        let started = Instant::now();
        loop {
            let permit = self.admit(&own, Class::ALL, Priority::Urgent).await?;
            let rate = *self.rate.lock();
            shared.take_turn(rate).await;
            let error = match self.attempt(&own, &call, None, None, &decode).await {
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

    fn pacer(&self, limit: &str, class: Class) -> Arc<Pacer> {
        let mut pacers = self.pacers.lock();
        if pacers.len() >= MOST_PACERS.max(pacers.capacity()) {
            pacers.retain(|_, pacer| Arc::strong_count(pacer) > 1 || !pacer.is_at_rest());
        }
        pacers.entry((limit.to_owned(), class.name)).or_default().clone()
    }

    async fn admit(
        &self,
        pacer: &Pacer,
        class: Class,
        priority: Priority,
    ) -> Result<impl Sized + use<>> {
        let rate = *self.rate.lock() * class.factor;
        let limit = std::ptr::from_ref(pacer).addr();
        pacer
            .admit(&self.traffic.slots, rate, Party { provider: self.provider, limit, priority })
            .await
    }

    async fn attempt<T>(
        &self,
        pacer: &Pacer,
        call: &Call,
        access: Option<&Access>,
        witness: Option<&Witness>,
        decode: &(impl Fn(&Answer) -> Result<T> + Sync),
    ) -> Result<T> {
        let mut request =
            call.request.try_clone().ok_or_else(|| Error::invalid("the request is malformed"))?;
        if let Some(access) = access {
            request = request.bearer_auth(access.token.expose_secret());
        }
        let reply = Reply::receive(request).await;
        let asked = reply.as_ref().ok().and_then(|reply| reply.retry_after());
        let seen = witness.and(reply.as_ref().ok()).map(Reply::contents);
        let result = reply.and_then(|mut reply| {
            if let Some(checksum) = &call.checksum {
                reply.compare(checksum);
            }
            reply.interpret(call.empty_reply_is_fine, call.dialect.unwrap_or(self.dialect), decode)
        });
        if let Some(witness) = witness {
            let token = access.map_or("", |access| access.token.expose_secret());
            let error = result.as_ref().err().map(|error| error.clone().without(token));
            let (status, body) = seen.unzip();
            witness.record(call.what, status, body.flatten(), error);
        }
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
    if refusals == 1 && session.calls.lock().get(what) != Some(&Standing::Hopeless) {
        return session.tokens.renew(used).await;
    }
    if refusals <= 3 && !session.tokens.current().await?.same_token(used) {
        return Ok(());
    }
    session.calls.lock().entry(what).or_insert(Standing::Hopeless);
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
