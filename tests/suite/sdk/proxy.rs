//! A TCP proxy that cuts a connection in place of passing a request or a reply on.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[derive(Default)]
struct Losses {
    /// Of every hundred replies, and of every four hundred requests.
    percent: u64,
    spares_requests: bool,
    next_replies: usize,
    seed: u64,
    replies_lost: usize,
    requests: usize,
}

pub struct Proxy {
    pub url: String,
    losses: Arc<Mutex<Losses>>,
}

impl Losses {
    fn strikes(&mut self, out_of: u64) -> bool {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.seed >> 33) % out_of < self.percent
    }

    fn loses_request(&mut self) -> bool {
        self.requests += 1;
        self.strikes(400) && !self.spares_requests
    }

    fn loses_reply(&mut self) -> bool {
        let is_lost = self.next_replies > 0 || self.strikes(100);
        self.next_replies = self.next_replies.saturating_sub(1);
        self.replies_lost += usize::from(is_lost);
        is_lost
    }
}

impl Proxy {
    pub async fn to(server: SocketAddr) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self { url: format!("http://{}", socket.local_addr().unwrap()), losses: Arc::default() };
        let losses = proxy.losses.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = socket.accept().await {
                tokio::spawn(relay(client, server, losses.clone()));
            }
        });
        proxy
    }

    pub fn lose_percent(&self, percent: u64) {
        self.losses.lock().unwrap().percent = percent;
    }

    pub fn spare_requests(&self) {
        self.losses.lock().unwrap().spares_requests = true;
    }

    pub fn lose_next_reply(&self) {
        self.losses.lock().unwrap().next_replies = 1;
    }

    pub fn replies_lost(&self) -> usize {
        self.losses.lock().unwrap().replies_lost
    }

    pub fn requests(&self) -> usize {
        self.losses.lock().unwrap().requests
    }
}

async fn relay(mut client: TcpStream, server: SocketAddr, losses: Arc<Mutex<Losses>>) -> std::io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let (mut request, mut reply) = (vec![0; 65536], vec![0; 65536]);
    loop {
        tokio::select! {
            read = client.read(&mut request) => match read? {
                length if length == 0 || losses.lock().unwrap().loses_request() => return Ok(()),
                length => server.write_all(&request[..length]).await?,
            },
            read = server.read(&mut reply) => match read? {
                length if length == 0 || losses.lock().unwrap().loses_reply() => return Ok(()),
                length => client.write_all(&reply[..length]).await?,
            },
        }
    }
}
