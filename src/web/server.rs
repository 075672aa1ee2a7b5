//! Accepts connections within fixed limits. Each serves one request.

use std::io::Write;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

const MOST_CONNECTIONS: usize = 512;
/// The request line and headers together.
const LARGEST_HEAD: usize = 32 << 10;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// Long enough for a callback that waits on a slow provider.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(120);
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 5\r\ncontent-length: \
                      0\r\nconnection: close\r\n\r\n";

/// Runs until dropped.
pub async fn serve(listener: TcpListener, router: Router) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // Most likely out of descriptors, which passes as connections end.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        if connections.len() >= MOST_CONNECTIONS {
            let _ = socket.into_std().and_then(|mut socket| socket.write(BUSY));
            continue;
        }
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(LARGEST_HEAD)
            .keep_alive(false)
            .serve_connection(TokioIo::new(socket), TowerToHyperService::new(router.clone()));
        connections.spawn(tokio::time::timeout(CONNECTION_TIMEOUT, connection));
    }
}
