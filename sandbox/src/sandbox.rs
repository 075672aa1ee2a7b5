//! The handle that starts the servers, reaches their world and stops them.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::{io, thread};

use parking_lot::MutexGuard;
use tokio::sync::oneshot;

use super::{Company, Fault, Kind, Request, Spec, World, server};

/// Every provider on one loopback port, served from a thread of their own until dropped.
pub struct Sandbox {
    url: String,
    shared: Arc<server::Shared>,
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl Sandbox {
    /// Generates the data that `spec` describes and starts serving it.
    pub fn start(spec: Spec) -> io::Result<Self> {
        if spec.recordings > spec.history {
            let reason = "each recording needs a past meeting: `recordings` exceeds `history`";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, spec.port))?;
        listener.set_nonblocking(true)?;
        let url = format!("http://{}", listener.local_addr()?);
        let mut world = World::new(url.clone(), spec.seed);
        world.populate(&spec);
        let shared = Arc::new(server::Shared::new(world));
        let running = Some(server::spawn(listener, Arc::clone(&shared))?);
        Ok(Self { url, shared, running })
    }

    /// The base URL, without a trailing slash.
    pub fn url(&self) -> String {
        self.url.clone()
    }

    /// Locks the world. No request is answered while the guard lives.
    pub fn world(&self) -> MutexGuard<'_, World> {
        self.shared.world.lock()
    }

    /// The configuration section that points a client at this sandbox. Locks the world.
    pub fn provider_config(&self, kind: Kind) -> String {
        let (name, url) = (kind.name(), &self.url);
        let world = self.world();
        let (id, secret) = world.credentials(kind);
        let consent = match kind {
            Kind::BlueJeans => format!("authorize_url = \"{url}/oauth2/authorize\"\n"),
            Kind::Zoom => format!("oauth_url = \"{url}\"\n"),
            Kind::Webex => String::new(),
        };
        format!(
            "[{name}]\nclient_id = \"{id}\"\nclient_secret = \"{secret}\"\n\
             api_url = \"{url}\"\n{consent}"
        )
    }

    /// The section for the company's Server-to-Server app, whose URLs are those of `[zoom]`.
    /// Locks the world.
    pub fn account_config(&self) -> String {
        let Company { id, client_id, client_secret, webhook_secret, .. } = &self.world().company;
        format!(
            "[zoom.account]\nid = \"{id}\"\nclient_id = \"{client_id}\"\n\
             client_secret = \"{client_secret}\"\nwebhook_secret = \"{webhook_secret}\"\n"
        )
    }

    /// Calls `hook` before each request is handled, in place of any earlier hook.
    pub fn intercept(
        &self,
        hook: impl FnMut(&Request, &mut World) -> Option<Fault> + Send + 'static,
    ) {
        *self.shared.hook.lock() = Some(Box::new(hook));
    }

    /// Removes the hook.
    pub fn clear_intercept(&self) {
        *self.shared.hook.lock() = None;
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
