//! A few threads for one kind of blocking work.
//!
//! The C library keeps what a thread frees for that thread. Tokio's pool takes all of its threads
//! in turn, so each would come to hold the memory of the largest job.

use std::sync::{Arc, mpsc};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

type Thread = mpsc::Sender<Box<dyn FnOnce() + Send>>;

pub struct Workers {
    name: &'static str,
    turns: Arc<Semaphore>,
    /// The one that was used last is used next.
    idle: Arc<Mutex<Vec<Thread>>>,
}

impl Workers {
    /// Threads are started as they are needed, up to `most`.
    pub fn new(name: &'static str, most: usize) -> Self {
        Self { name, turns: Arc::new(Semaphore::new(most)), idle: Arc::default() }
    }

    /// Once `work` has its turn, it runs to its end even if the caller stops waiting.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let turn = self.turns.clone().acquire_owned().await?;
        let waiting = self.idle.lock().pop();
        let thread = waiting.map_or_else(|| self.start(), Ok)?;
        let (idle, same_thread) = (self.idle.clone(), thread.clone());
        let (reply, answer) = oneshot::channel();
        let job = move || {
            let value = work();
            idle.lock().push(same_thread);
            drop(turn);
            let _ = reply.send(value);
        };
        // If this fails, so does the answer.
        let _ = thread.send(Box::new(job));
        answer.await.with_context(|| format!("the {} thread has stopped", self.name))
    }

    fn start(&self) -> Result<Thread> {
        let (thread, jobs): (Thread, _) = mpsc::channel();
        std::thread::Builder::new()
            .name(self.name.into())
            .spawn(move || jobs.into_iter().for_each(|job| job()))?;
        Ok(thread)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::Barrier;
    use std::thread::current;

    use futures_util::future::try_join_all;

    use super::*;

    #[tokio::test]
    async fn jobs_overlap_on_no_more_threads_than_allowed_and_lone_ones_share_one() {
        let (workers, pair) = (Workers::new("test", 2), Arc::new(Barrier::new(2)));
        let overlapping = (0..20).map(|_| {
            let pair = pair.clone();
            workers.run(move || {
                pair.wait();
                current().id()
            })
        });
        let threads: HashSet<_> = try_join_all(overlapping).await.unwrap().into_iter().collect();
        assert_eq!(threads.len(), 2);

        let first = workers.run(|| current().id()).await.unwrap();
        assert_eq!(workers.run(|| current().id()).await.unwrap(), first);
    }

    #[tokio::test]
    async fn a_job_that_panics_fails_alone() {
        let workers = Workers::new("test", 1);
        assert!(workers.run(|| "not a number".parse::<i32>().unwrap()).await.is_err());
        assert_eq!(workers.run(|| 7).await.unwrap(), 7);
    }
}
