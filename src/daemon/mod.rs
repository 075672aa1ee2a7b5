//! The long-running process: schedule, signals and systemd.

mod alarm;
mod instance;
mod pulse;
mod scheduler;
mod upkeep;

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use futures_util::StreamExt;
use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1};
use signal_hook_tokio::Signals;
use tokio::net::TcpListener;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tracing::{error, info};

use crate::config::{Config, Log};
use crate::notify::Notifier;
use crate::postgres::{self, Target};
use crate::services::Services;
use crate::support::lock::Lock;
use crate::sync::{self, Inbox, Syncer};
use crate::{tokens, web};
use pulse::{Loop, Pulse, notify};
use scheduler::{Scheduler, Wake};

/// A daemon that has started: it is listening, rotating tokens and syncing.
pub struct Daemon {
    pub services: Arc<Services>,
    signals: Signals,
    syncer: Arc<Syncer>,
    wake: Arc<Wake>,
    reloaded: Arc<Notify>,
    mirror: watch::Sender<Option<Target>>,
    loops: JoinSet<()>,
    notifier: Arc<Notifier>,
    _instance: Lock,
}

impl Daemon {
    pub async fn start(mut config: Config) -> Result<Self> {
        let signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGUSR1])?;
        instance::refuse_second(&config)?;
        config.notify.reveal_url()?;
        let (mirror, targets) = watch::channel(Target::of(&config)?);
        let providers = Services::preflight(&config)?;
        let instance = instance::claim(&config).await?;
        let listen = config.http.listen;
        let listener = TcpListener::bind(listen).await;
        let listener = listener.with_context(|| {
            format!("cannot listen on {listen}; stop what is using it, or change http.listen")
        })?;
        let address = listener.local_addr()?;
        config.http.bound_to(address);
        let services = Services::open_with(config, providers)?;
        services.keeper.reconfigure(&services.config()).await?;

        let (pulse, wake) = (Arc::new(Pulse::new()), Arc::new(Wake::default()));
        let mut loops = JoinSet::new();
        let (for_rotation, for_health) = (pulse.clone(), pulse.clone());
        let (syncer, inbox) = (
            Syncer::for_daemon(services.clone()),
            Arc::new(Inbox::open(&services.config().storage)),
        );
        loops.spawn(tokens::rotate(services.keeper.clone(), pulse.tick, move || {
            for_rotation.beat(Loop::Rotation)
        }));
        upkeep::put_in_force(&syncer).await;
        let reloaded = Arc::new(Notify::new());
        loops.spawn(upkeep::run(syncer.clone(), reloaded.clone()));
        let app = web::App::new(syncer.clone(), inbox.clone(), move || for_health.is_alive());
        loops.spawn(web::serve(listener, web::router(app)));
        loops.spawn(sync::follow_events(syncer.clone(), inbox));
        loops.spawn(scheduler::watch_the_file(syncer.clone(), wake.clone(), pulse.tick));
        loops.spawn(Scheduler::new(syncer.clone(), wake.clone(), pulse).await?.run());
        loops.spawn(postgres::follow(services.config().storage.clone(), targets));
        let notifier = Notifier::new(services.clone());
        loops.spawn(notifier.clone().run());
        let (version, public_url) = (env!("CARGO_PKG_VERSION"), &services.config().http.public_url);
        info!(event = "started", version, listen = %address, public_url);
        notify(&[NotifyState::Ready]);
        Ok(Self {
            services,
            signals,
            syncer,
            wake,
            reloaded,
            mirror,
            loops,
            notifier,
            _instance: instance,
        })
    }

    /// Serves signals until told to stop. `reload` reads the settings again.
    pub async fn serve(
        &mut self,
        reload: impl Fn() -> Result<Config>,
        set_log: impl Fn(Log),
    ) -> Result<()> {
        loop {
            let signal = tokio::select! {
                signal = self.signals.next() => signal,
                _ = self.loops.join_next() => bail!("one of the daemon's loops has stopped"),
            };
            match signal {
                Some(SIGUSR1) => self.wake.sync_now(),
                Some(SIGHUP) => {
                    let now = NotifyState::monotonic_usec_now();
                    notify(&[NotifyState::Reloading].into_iter().chain(now).collect::<Vec<_>>());
                    match self.reload(&reload).await {
                        Ok(()) => {
                            set_log(self.services.config().log);
                            info!(event = "reloaded");
                        }
                        Err(cause) => error!(
                            event = "reload_failed",
                            error = format!("{cause:#}; the old settings stay")
                        ),
                    }
                    notify(&[NotifyState::Ready]);
                }
                _ => return Ok(()),
            }
        }
    }

    /// Drops the syncs, which any later pass takes up, and sees token refreshes through.
    pub async fn stop(mut self) {
        notify(&[NotifyState::Stopping]);
        let _no_more_notices = self.notifier.pause().await;
        self.loops.shutdown().await;
        self.services.close().await;
        info!(event = "stopped");
    }

    async fn reload(&self, read: impl Fn() -> Result<Config>) -> Result<()> {
        let (old, mut new) = (self.services.config(), read()?);
        ensure!(
            new.storage == old.storage
                && new.http.listen == old.http.listen
                && new.tokens.key_file == old.tokens.key_file,
            "storage.dir, http.listen and tokens.key_file change only with a restart"
        );
        if new.http.listen.port() == 0 {
            new.http.public_url.clone_from(&old.http.public_url);
        }
        new.notify.reveal_url()?;
        let target = Target::of(&new)?;
        self.services.reconfigure(new).await?;
        // A load that is under way goes on, unless it is to go elsewhere.
        if *self.mirror.borrow() != target {
            self.mirror.send_replace(target);
        }
        upkeep::put_in_force(&self.syncer).await;
        self.reloaded.notify_one();
        self.wake.replan();
        Ok(())
    }
}
