//! A long link on loopback: a TCP relay that holds all data back for a while, and does not limit its rate.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::mpsc,
    time::{Instant, sleep_until},
};

use crate::Outcome;

pub async fn relay(port: u16, to_port: u16, round_trip: Duration) -> Outcome<f64> {
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    loop {
        let (near, far) = (listener.accept().await?.0, TcpStream::connect(("127.0.0.1", to_port)).await?);
        near.set_nodelay(true)?;
        far.set_nodelay(true)?;
        let ((from_near, to_near), (from_far, to_far)) = (near.into_split(), far.into_split());
        delay(from_near, to_far, round_trip / 2);
        delay(from_far, to_near, round_trip / 2);
    }
}

fn delay(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, by: Duration) {
    let (sender, mut on_the_way) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(read @ 1..) = from.read(&mut buffer).await
            && sender.send((Instant::now() + by, buffer[..read].to_vec())).is_ok()
        {}
    });
    tokio::spawn(async move {
        while let Some((due, bytes)) = on_the_way.recv().await {
            sleep_until(due).await;
            if to.write_all(&bytes).await.is_err() {
                break;
            }
        }
    });
}
