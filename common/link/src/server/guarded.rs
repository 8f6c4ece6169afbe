//! A gRPC connection that knows its peer, and fails when it is cut or falls silent.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};
use tonic::transport::server::Connected;

use crate::{Duplex, PublicKey};

pub struct Guarded {
    stream: Box<dyn Duplex>,
    peer: Peer,
    /// `None` once it has completed.
    cut: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    silence: Pin<Box<Sleep>>,
}

/// The key in the certificate of a request's connection.
#[derive(Clone, Copy)]
pub struct Peer(pub PublicKey);

impl Guarded {
    pub fn new(stream: impl Duplex + 'static, peer: PublicKey, cut: impl Future<Output = ()> + Send + 'static) -> Self {
        let silence = Box::pin(sleep(LONGEST_SILENCE));
        Self { stream: Box::new(stream), peer: Peer(peer), cut: Some(Box::pin(cut)), silence }
    }

    fn stream(&mut self, context: &mut Context) -> io::Result<Pin<&mut dyn Duplex>> {
        self.cut.take_if(|cut| cut.as_mut().poll(context).is_ready());
        if self.cut.is_some() { Ok(Pin::new(&mut *self.stream)) } else { Err(ErrorKind::ConnectionAborted.into()) }
    }
}

impl Connected for Guarded {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer
    }
}

impl AsyncRead for Guarded {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let read = self.stream(context)?.poll_read(context, buffer);
        if read.is_pending() {
            return self.silence.as_mut().poll(context).map(|()| Err(ErrorKind::TimedOut.into()));
        }
        self.silence.as_mut().reset(Instant::now() + LONGEST_SILENCE);
        read
    }
}

impl AsyncWrite for Guarded {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_shutdown(context)
    }
}

/// Several of the pings that a live peer answers.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
