//! A bare connection, for what no HTTP client would send.

use std::net::SocketAddr;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::PATIENCE;

pub struct Socket(BufReader<TcpStream>);

impl Socket {
    pub async fn open(address: SocketAddr, first: &str) -> Self {
        let mut socket = Self(BufReader::new(TcpStream::connect(address).await.unwrap()));
        socket.send(first).await;
        socket
    }

    pub async fn send(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// Closes our side, and goes on listening.
    pub async fn half_close(&mut self) {
        self.0.shutdown().await.unwrap();
    }

    /// Closes our side, and returns once the server has closed its own without a reply.
    pub async fn hang_up(mut self) {
        self.half_close().await;
        assert_eq!(self.status().await, None);
    }

    /// Returns once a reply has begun, and leaves it unread.
    pub async fn wait_for_reply(&mut self) {
        timeout(PATIENCE, self.0.fill_buf()).await.expect("the server did not answer").unwrap();
    }

    /// The next reply's status, or `None` once the server has closed the connection.
    pub async fn status(&mut self) -> Option<u16> {
        let reading = async {
            let (mut head, mut length) = (String::new(), 0);
            while !head.ends_with("\r\n\r\n") {
                let start = head.len();
                self.0.read_line(&mut head).await.ok().filter(|read| *read > 0)?;
                length = head[start..]
                    .strip_prefix("content-length:")
                    .map_or(length, |value| value.trim().parse().unwrap());
            }
            self.0.read_exact(&mut vec![0; length]).await.ok()?;
            head[9..12].parse().ok()
        };
        timeout(PATIENCE, reading).await.expect("the server neither answered nor closed")
    }
}
