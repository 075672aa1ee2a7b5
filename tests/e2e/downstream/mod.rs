//! The change feed and the PostgreSQL mirror. Tests that need Debian's postgresql are ignored
//! unless asked for.

mod consumer;
mod convergence;
mod feed;
mod following;
mod publish;
mod replica;
mod server;
mod tls;
