//! The log on standard error: text for a person, or one JSON object a line.

use std::io::{IsTerminal, stderr};
use std::sync::Arc;

use parking_lot::RwLock;
use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

use crate::config::Log;
use crate::support::journal::Lines;

#[derive(Clone)]
pub struct Logging {
    current: Arc<RwLock<Log>>,
    daemon: bool,
}

struct StandardError;

impl MakeWriter<'_> for StandardError {
    type Writer = Lines;

    fn make_writer(&self) -> Lines {
        Lines(Level::INFO)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Lines {
        Lines(*event.level())
    }
}

/// Starts with the defaults, so that a bad config file can be logged too.
pub fn start(daemon: bool) -> Logging {
    let logging = Logging { current: Arc::default(), daemon };
    logging.set(Log::default());
    // Only our own events: at debug level, libraries log URLs and headers.
    let only = |json| {
        let current = logging.current.clone();
        filter_fn(move |event| {
            let log = *current.read();
            log.json == Some(json)
                && *event.level() <= log.level
                && event.target().starts_with("meetsync")
        })
    };
    let layer = || {
        tracing_subscriber::fmt::layer()
            .with_writer(StandardError)
            .with_target(false)
            .log_internal_errors(false)
    };
    let json = layer().json().flatten_event(true).with_current_span(false).with_span_list(false);
    let text = layer().with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none());
    let both = json.with_filter(only(true)).and_then(text.with_filter(only(false)));
    let _ = tracing_subscriber::registry().with(both).try_init();
    std::panic::set_hook(Box::new(|panic| {
        let location = panic.location().map(ToString::to_string);
        tracing::error!(event = "panic", location, error = panic.payload_as_str());
    }));
    logging
}

impl Logging {
    pub fn set(&self, mut log: Log) {
        let terminal = stderr().is_terminal();
        // Someone at a terminal gets a command's result and progress bar, not its routine lines.
        if terminal && !self.daemon && log.json.is_none() && log.level == LevelFilter::INFO {
            log.level = LevelFilter::ERROR;
        }
        log.json.get_or_insert(!terminal);
        *self.current.write() = log;
        // The filters' answers are cached for each place that logs.
        tracing::callsite::rebuild_interest_cache();
    }

    pub fn is_json(&self) -> bool {
        self.current.read().json == Some(true)
    }
}
