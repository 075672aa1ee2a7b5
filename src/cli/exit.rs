//! Exit statuses.

/// How a command that ran to its end went.
#[derive(Clone, Copy)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    Partial = 3,
}

impl Exit {
    pub fn partial_if(some_failed: bool) -> Self {
        if some_failed { Self::Partial } else { Self::Done }
    }
}
