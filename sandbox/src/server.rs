//! The listener: reads each request, consults the hook, routes, and applies latency and faults.
//!
//! The world is always locked before the hook, and neither is held across a wait.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{io, thread};

use axum::body::{Body, to_bytes};
use futures_util::{StreamExt, stream};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::sleep;

use super::reply::Reply;
use super::{Fault, Kind, Request, World, bluejeans, storage, webex, zoom};

/// Far above any request that the providers document.
const MAX_BODY: usize = 1 << 20;
/// Lets the bytes before a cut leave the write buffer, and a failing accept cool down.
const PAUSE: Duration = Duration::from_millis(20);

type Hook = Box<dyn FnMut(&Request, &mut World) -> Option<Fault> + Send>;
type Response = hyper::Response<Body>;

pub(super) struct Shared {
    pub world: Mutex<World>,
    pub hook: Mutex<Option<Hook>>,
    in_flight: AtomicU64,
    api_in_flight: AtomicU64,
}

impl Shared {
    pub fn new(world: World) -> Self {
        Self {
            world: Mutex::new(world),
            hook: Mutex::new(None),
            in_flight: AtomicU64::new(0),
            api_in_flight: AtomicU64::new(0),
        }
    }
}

/// Counts a request until it is answered or its client leaves.
struct InFlight<'a>(&'a AtomicU64);

impl<'a> InFlight<'a> {
    fn enter(count: &'a AtomicU64) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// Serves until the returned sender is dropped. The runtime is made and dropped
/// on its own thread, so the caller may be inside another one.
pub(super) fn spawn(
    listener: std::net::TcpListener,
    shared: Arc<Shared>,
) -> io::Result<(oneshot::Sender<()>, thread::JoinHandle<()>)> {
    let (stop, stopped) = oneshot::channel();
    let (report, started) = std::sync::mpsc::channel();
    let thread = thread::Builder::new().name("sandbox".into()).spawn(move || {
        let serve = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(async {
                tokio::spawn(accept(TcpListener::from_std(listener)?, shared));
                let _ = report.send(Ok(()));
                let _ = stopped.await;
                io::Result::Ok(())
            })
        };
        if let Err(error) = serve() {
            let _ = report.send(Err(error));
        }
    })?;
    started.recv().map_err(io::Error::other)??;
    Ok((stop, thread))
}

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            sleep(PAUSE).await;
            continue;
        };
        let _ = socket.set_nodelay(true);
        let shared = Arc::clone(&shared);
        let service = service_fn(move |request| answer(Arc::clone(&shared), request));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}

/// An error drops the connection.
async fn answer(shared: Arc<Shared>, incoming: hyper::Request<Incoming>) -> io::Result<Response> {
    let (parts, body) = incoming.into_parts();
    if parts.uri.path() == "/sandbox/stats" {
        return respond(Reply::ok(&shared.world.lock().summary()), None);
    }
    let Ok(body) = to_bytes(Body::new(body), MAX_BODY).await else {
        return respond(Reply::empty(413), None);
    };
    let mut request = Request::new(&parts, &body);
    let arrived = request.at;
    let _counted = InFlight::enter(&shared.in_flight);
    let _counted_as_api = request.is_api().then(|| InFlight::enter(&shared.api_in_flight));
    let (fault, latency) = admit(&shared, &mut request);

    let mut reply = if let Some(Fault::Delay(wait)) = fault {
        // A task of its own outlives a client that gives up, as a real server's work does.
        let shared = Arc::clone(&shared);
        let delayed = async move {
            sleep(wait).await;
            settle(&shared, request, None)
        };
        tokio::spawn(delayed).await?
    } else {
        settle(&shared, request, fault.as_ref())
    };
    if let Some(left) = latency.checked_sub(arrived.elapsed()) {
        sleep(left).await;
    }
    match fault {
        Some(Fault::Reset | Fault::LoseReply) => return Err(io::ErrorKind::ConnectionReset.into()),
        Some(Fault::CutBody(length)) => return respond(reply, Some(length)),
        Some(Fault::DelayReply(wait)) => sleep(wait).await,
        Some(Fault::TruncateJson) => {
            reply.status = 200;
            reply.body.truncate(reply.body.len() / 2);
        }
        _ => {}
    }
    respond(reply, None)
}

/// Counts the request and asks the hook about it.
fn admit(shared: &Shared, request: &mut Request) -> (Option<Fault>, Duration) {
    let mut world = shared.world.lock();
    request.user = world.grants.user_of(request);
    let stats = &mut world.stats;
    stats.requests += 1;
    stats.max_in_flight = stats.max_in_flight.max(shared.in_flight.load(Relaxed));
    stats.max_api_in_flight = stats.max_api_in_flight.max(shared.api_in_flight.load(Relaxed));
    if storage::is_storage(request) && request.authorization.is_some() {
        stats.tokens_sent_to_storage += 1;
    }
    let fault = shared.hook.lock().as_mut().and_then(|hook| hook(request, &mut world));
    (fault, world.options.latency)
}

/// Handles the request, unless the fault stands in for that, and logs it.
fn settle(shared: &Shared, mut request: Request, fault: Option<&Fault>) -> Reply {
    let mut world = shared.world.lock();
    let reply = match fault.cloned() {
        Some(Fault::Reply { status, headers, body }) => {
            Reply { status, headers, body: body.into() }
        }
        Some(Fault::Reset) => Reply::empty(0),
        _ => route(&mut world, &request),
    };
    if world.options.keep_log {
        request.status = reply.status;
        world.log.push(request);
    }
    reply
}

fn route(world: &mut World, request: &Request) -> Reply {
    let handled = match request.kind {
        _ if storage::is_storage(request) => return storage::serve(world, request),
        Kind::BlueJeans => bluejeans::handle(world, request),
        Kind::Zoom => zoom::handle(world, request),
        Kind::Webex => webex::handle(world, request),
    };
    match handled {
        Ok(reply) if world.options.numbers_as_strings => reply.quote_numbers(),
        Ok(reply) | Err(reply) => reply,
    }
}

fn respond(mut reply: Reply, cut_after: Option<usize>) -> io::Result<Response> {
    let mut response = hyper::Response::builder().status(reply.status);
    for (name, value) in reply.headers {
        response = response.header(name, value);
    }
    let body = match cut_after {
        None => Body::from(reply.body),
        Some(length) => {
            response = response.header("content-length", reply.body.len());
            reply.body.truncate(length);
            let cut = stream::once(async {
                sleep(PAUSE).await;
                Err(io::Error::from(io::ErrorKind::ConnectionReset))
            });
            Body::from_stream(stream::iter([Ok(reply.body)]).chain(cut))
        }
    };
    response.body(body).map_err(io::Error::other)
}
