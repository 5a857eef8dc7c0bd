//! A fixed address in front of a server that comes and goes. It can hold back the reply to one call.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::JoinSet;

/// Cuts the connection whose reply is held back, when it is dropped.
pub type Held = TcpStream;

#[derive(Default)]
struct Orders {
    target: String,
    not_found: Option<String>,
    hides_batches: bool,
    /// The first line of every call that has been passed on.
    calls: Vec<String>,
    hold: Option<(String, oneshot::Sender<Held>)>,
}

pub struct Relay {
    pub url: String,
    orders: Arc<Mutex<Orders>>,
    _accepting: JoinSet<()>,
}

impl Relay {
    pub async fn to(target: &str) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, orders) =
            (format!("http://{}", socket.local_addr().unwrap()), Arc::<Mutex<Orders>>::default());
        let (mut accepting, shared) = (JoinSet::new(), orders.clone());
        accepting.spawn(async move {
            while let Ok((caller, _)) = socket.accept().await {
                tokio::spawn(pass(caller, shared.clone()));
            }
        });
        let relay = Self { url, orders, _accepting: accepting };
        relay.point_at(target);
        relay
    }

    /// With an empty target, every connection is cut.
    pub fn point_at(&self, target: &str) {
        self.orders.lock().target = target.trim_start_matches("http://").to_owned();
    }

    /// Answers the next call that holds this text with a bare 404, as a gateway without its route does.
    pub fn lose_route_for(&self, text: &str) {
        self.orders.lock().not_found = Some(text.to_owned());
    }

    /// Makes the server look like one without `receive` and `send`.
    pub fn hide_batches(&self) {
        self.orders.lock().hides_batches = true;
    }

    /// How many calls have had this text in their first line.
    pub fn calls(&self, text: &str) -> usize {
        self.orders.lock().calls.iter().filter(|line| line.contains(text)).count()
    }

    /// Resolves once the server has answered the next call that holds this text.
    pub fn hold_reply_to(&self, text: &str) -> oneshot::Receiver<Held> {
        let (sender, receiver) = oneshot::channel();
        self.orders.lock().hold = Some((text.to_owned(), sender));
        receiver
    }
}

async fn pass(mut caller: TcpStream, orders: Arc<Mutex<Orders>>) -> std::io::Result<()> {
    let target = orders.lock().target.clone();
    let mut server = TcpStream::connect(&target).await?;
    _ = (caller.set_nodelay(true), server.set_nodelay(true));
    let (mut up, mut down, mut call) = (vec![0; 16_384], vec![0; 16_384], Vec::new());
    loop {
        tokio::select! {
            read = caller.read(&mut up) => {
                let (read @ 1.., true) = (read?, orders.lock().target == target) else { return Ok(()) };
                if call.is_empty() {
                    let start = String::from_utf8_lossy(&up[..read]);
                    orders.lock().calls.extend(start.lines().next().map(str::to_owned));
                }
                call.extend(&up[..read]);
                let is_lost = orders.lock().not_found.take_if(|text| String::from_utf8_lossy(&call).contains(&*text)).is_some();
                if is_lost {
                    return caller.write_all(b"HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").await;
                }
                server.write_all(&up[..read]).await?;
            }
            read = server.read(&mut down) => {
                let read @ 1.. = read? else { return Ok(()) };
                let call = String::from_utf8_lossy(&std::mem::take(&mut call)).into_owned();
                let hold = orders.lock().hold.take_if(|(text, _)| call.contains(&*text));
                if let Some((_, sender)) = hold {
                    _ = sender.send(caller);
                    return Ok(());
                }
                let listed = down[..read].windows(9).position(|word| word == b", receive");
                if let Some(start) = listed.filter(|_| orders.lock().hides_batches) {
                    down[start + 2] = b'x';
                }
                caller.write_all(&down[..read]).await?;
            }
        }
    }
}
