//! A firewall and a proxy on loopback, in front of a test's own coordinator.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use capmatch_tests::{Port, once_free};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, copy, copy_bidirectional, sink};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::runtime::{Builder, Runtime};

/// Forwards until it is dropped, which cuts all that it carries.
pub struct Relay(#[allow(dead_code, reason = "held for its tasks")] Runtime);

impl Relay {
    pub fn tcp(from: &Port, to: &Port) -> Self {
        Self::accept(from, to, |mut near, to| async move {
            let mut far = TcpStream::connect(to).await?;
            far.set_nodelay(true)?;
            copy_bidirectional(&mut near, &mut far).await.map(|(sent, _)| sent)
        })
    }

    /// Goes to `to` whatever name is asked for. Needs the password that `Relay::proxy_url` gives.
    pub fn proxy(from: &Port, to: &Port) -> Self {
        Self::accept(from, to, |near, to| tunnel(near, to, u64::MAX))
    }

    /// A proxy that lets a site get as far as its upload of weights, and holds it there.
    pub fn choked_proxy(from: &Port, to: &Port) -> Self {
        Self::accept(from, to, |near, to| tunnel(near, to, 100_000))
    }

    pub fn proxy_url(from: &Port) -> String {
        format!("http://user:secret@{}", from.address)
    }

    pub fn udp(from: &Port, to: &Port) -> Self {
        let (runtime, to) = (runtime(), to.address);
        let near = Arc::new(once_free(|| runtime.block_on(UdpSocket::bind(from.address))));
        runtime.spawn(async move {
            let (mut callers, mut packet) = (HashMap::new(), vec![0; 1 << 16]);
            while let Ok((length, caller)) = near.recv_from(&mut packet).await {
                if let Entry::Vacant(entry) = callers.entry(caller) {
                    let far = Arc::new(UdpSocket::bind("127.0.0.1:0").await.unwrap());
                    tokio::spawn(answer(far.clone(), near.clone(), caller));
                    entry.insert(far);
                }
                let _ = callers[&caller].send_to(&packet[..length], to).await;
            }
        });
        Self(runtime)
    }

    fn accept<F>(from: &Port, to: &Port, forward: fn(TcpStream, SocketAddr) -> F) -> Self
    where
        F: Future<Output = io::Result<u64>> + Send + 'static,
    {
        let (runtime, to) = (runtime(), to.address);
        let listener = once_free(|| runtime.block_on(TcpListener::bind(from.address)));
        runtime.spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let _ = near.set_nodelay(true);
                tokio::spawn(forward(near, to));
            }
        });
        Self(runtime)
    }
}

async fn tunnel(near: TcpStream, to: SocketAddr, most_sent: u64) -> io::Result<u64> {
    let (near_reader, mut near_writer) = near.into_split();
    let (mut near_reader, mut request) = (BufReader::new(near_reader), String::new());
    while near_reader.read_line(&mut request).await? > 2 {}
    if !(request.starts_with("CONNECT ") && request.contains("Basic dXNlcjpzZWNyZXQ=")) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let (mut far_reader, mut far_writer) = TcpStream::connect(to).await?.into_split();
    near_writer.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    let send = async {
        copy(&mut (&mut near_reader).take(most_sent), &mut far_writer).await?;
        copy(&mut near_reader, &mut sink()).await
    };
    tokio::select! {
        sent = send => sent,
        received = copy(&mut far_reader, &mut near_writer) => received,
    }
}

async fn answer(far: Arc<UdpSocket>, near: Arc<UdpSocket>, caller: SocketAddr) {
    let mut packet = vec![0; 1 << 16];
    while let Ok(length) = far.recv(&mut packet).await {
        let _ = near.send_to(&packet[..length], caller).await;
    }
}

fn runtime() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).enable_io().build().unwrap()
}
