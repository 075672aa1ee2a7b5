//! Keeps Ctrl-Z from stopping a command in the middle of a transaction, where it would hold a
//! database's write lock against the daemon.

use parking_lot::RwLock;
use signal_hook::consts::SIGTSTP;
use signal_hook::iterator::Signals;

static RUNNING: RwLock<()> = RwLock::new(());

/// Runs `work` to its end before the process is stopped. Calls must not nest.
pub fn deferring<T>(work: impl FnOnce() -> T) -> T {
    let _running = RUNNING.read();
    work()
}

pub fn handle_ctrl_z() -> std::io::Result<()> {
    let mut signals = Signals::new([SIGTSTP])?;
    let stop_between_transactions = move || {
        for signal in signals.forever() {
            let _nothing_running = RUNNING.write();
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    };
    std::thread::Builder::new().name("suspend".into()).spawn(stop_between_transactions).map(drop)
}
