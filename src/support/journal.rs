//! Standard error, with each line's priority in front when the journal is reading it.

use std::io::{self, Write, stderr};
use std::sync::LazyLock;

use tracing::Level;

/// `JOURNAL_STREAM` is inherited by children whose standard error goes elsewhere, so it counts
/// only if it names this very stream.
static IS_JOURNAL: LazyLock<bool> = LazyLock::new(|| {
    let named = std::env::var("JOURNAL_STREAM").ok();
    let actual = rustix::fs::fstat(stderr()).map(|it| format!("{}:{}", it.st_dev, it.st_ino));
    actual.is_ok_and(|actual| named == Some(actual))
});

pub fn is_standard_error() -> bool {
    *IS_JOURNAL
}

/// Writes to standard error at one level. Each write must hold whole lines.
pub struct Lines(pub Level);

impl Write for Lines {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        if is_standard_error() {
            stderr().write_all(&with_priority(self.0, lines))?;
        } else {
            stderr().write_all(lines)?;
        }
        Ok(lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        stderr().flush()
    }
}

/// The journal takes these prefixes, from sd-daemon(3), off again.
fn with_priority(level: Level, lines: &[u8]) -> Vec<u8> {
    let prefix: &[u8] = match level {
        Level::ERROR => b"<3>",
        Level::WARN => b"<4>",
        Level::INFO => b"<6>",
        _ => b"<7>",
    };
    lines.split_inclusive(|&byte| byte == b'\n').flat_map(|line| [prefix, line].concat()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_gets_the_priority() {
        assert_eq!(with_priority(Level::WARN, b"one\n<0>two\n"), b"<4>one\n<4><0>two\n");
        assert_eq!(with_priority(Level::TRACE, b"{}\n"), b"<7>{}\n");
    }
}
