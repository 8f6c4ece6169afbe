//! The byte stream of one transfer, which is the same over QUIC and over gRPC.

use std::error::Error;
use std::time::Duration;

use bytes::{Buf, Bytes};
use capmatch_proto::v1::Chunk;
use prost::Message;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tonic::{Status, Streaming};

use crate::{Transport, root_cause};

pub struct Pipe {
    ends: Ends,
    unread: Bytes,
}

enum Ends {
    Quic(quinn::SendStream, quinn::RecvStream),
    Grpc(mpsc::Sender<Chunk>, Box<Streaming<Chunk>>),
}

impl Pipe {
    pub fn quic((send, receive): (quinn::SendStream, quinn::RecvStream)) -> Self {
        Self { ends: Ends::Quic(send, receive), unread: Bytes::new() }
    }

    pub fn grpc(send: mpsc::Sender<Chunk>, receive: Streaming<Chunk>) -> Self {
        Self { ends: Ends::Grpc(send, Box::new(receive)), unread: Bytes::new() }
    }

    pub fn transport(&self) -> Transport {
        match self.ends {
            Ends::Quic(..) => Transport::Quic,
            Ends::Grpc(..) => Transport::Grpc,
        }
    }

    pub async fn send_message(&mut self, message: &impl Message) -> Result<(), Broken> {
        let length = (message.encoded_len() as u32).to_be_bytes();
        self.send([&length[..], &message.encode_to_vec()].concat().into()).await
    }

    pub async fn send(&mut self, mut bytes: Bytes) -> Result<(), Broken> {
        match &mut self.ends {
            Ends::Quic(stream, _) => stream.write_chunk(bytes).await.map_err(Broken::by),
            Ends::Grpc(sender, _) => {
                while !bytes.is_empty() {
                    sender.send(Chunk { data: bytes.split_to(bytes.len().min(CHUNK)) }).await.map_err(Broken::by)?;
                }
                Ok(())
            }
        }
    }

    /// Waits for as long as the connection lives for the message to start.
    pub async fn receive_message<M: Message + Default>(&mut self) -> Result<M, Broken> {
        self.fill().await?;
        let length = self.receive(4).await?.get_u32().into();
        if length > LONGEST_MESSAGE {
            return Err(Broken(format!("a message of {length} bytes is too long")));
        }
        M::decode(self.receive(length).await?).map_err(Broken::by)
    }

    /// Exactly `length` bytes: a stream that ends sooner is broken, however cleanly it was closed.
    pub async fn receive(&mut self, length: u64) -> Result<Bytes, Broken> {
        if length > LONGEST_PAYLOAD {
            return Err(Broken(format!("a payload of {length} bytes is over the limit of {LONGEST_PAYLOAD}")));
        }
        let length = length as usize;
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            timeout(STALL, self.fill()).await.map_err(|_| Broken("the transfer stalled".into()))??;
            let taken = self.unread.len().min(length - bytes.len());
            bytes.extend_from_slice(&self.unread[..taken]);
            self.unread.advance(taken);
        }
        Ok(bytes.into())
    }

    /// Waits for the peer to close its end, so that closing ours discards nothing on its way.
    pub async fn finish(mut self) {
        let _ = self.fill().await;
    }

    async fn fill(&mut self) -> Result<(), Broken> {
        while self.unread.is_empty() {
            let next = match &mut self.ends {
                Ends::Quic(_, stream) => {
                    stream.read_chunk(usize::MAX, true).await.map_err(Broken::by)?.map(|chunk| chunk.bytes)
                }
                Ends::Grpc(_, stream) => stream.message().await?.map(|chunk| chunk.data),
            };
            self.unread = next.ok_or_else(|| Broken("the transfer was cut short".into()))?;
        }
        Ok(())
    }
}

/// Why a transfer did not get through. Another try may.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Broken(pub String);

impl Broken {
    pub fn by(error: impl Error + 'static) -> Self {
        Self(root_cause(&error))
    }
}

impl From<Status> for Broken {
    fn from(status: Status) -> Self {
        Self(status.source().map_or_else(|| status.message().to_owned(), root_cause))
    }
}

/// Chunks that wait for gRPC to send them.
pub const QUEUED_CHUNKS: usize = 4;
pub const LONGEST_PAYLOAD: u64 = 64 << 20;
const LONGEST_MESSAGE: u64 = 4 << 10;
const CHUNK: usize = 64 << 10;
const STALL: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use capmatch_proto::v1::Opening;
    use http_body_util::Full;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use tonic::codec::Codec;
    use tonic_prost::ProstCodec;

    use super::*;

    /// Receives `stream` in chunks of `size` bytes.
    fn first_message(stream: &[u8], size: usize) -> Option<Opening> {
        let mut body = Vec::new();
        for data in stream.chunks(size) {
            let chunk = Chunk { data: data.to_vec().into() }.encode_to_vec();
            body.extend([&[0][..], &(chunk.len() as u32).to_be_bytes(), &chunk].concat());
        }
        let decoder = ProstCodec::<Chunk, Chunk>::default().decoder();
        let chunks = Streaming::new_request(decoder, Full::new(Bytes::from(body)), None, None);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(Pipe::grpc(mpsc::channel(1).0, chunks).receive_message()).ok()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 5000, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn any_frame_in_any_chunks_gives_its_message_or_an_error(
            length in prop_oneof![0..12_u32, any::<u32>()],
            rest in vec(prop_oneof![0..3_u8, Just(10), Just(18), any::<u8>()], 0..12),
            size in 1..20_usize,
        ) {
            let expected = rest.get(..length as usize).and_then(|message| Opening::decode(message).ok());
            prop_assert_eq!(first_message(&[&length.to_be_bytes()[..], &rest].concat(), size), expected);
        }
    }

    #[test]
    fn a_frame_of_the_first_release_is_read() {
        let Some(Opening { kind: Some(capmatch_proto::v1::opening::Kind::Upload(transfer)) }) =
            first_message(b"\0\0\0\x09\x12\x07\x0a\x03run\x10\x02", 3)
        else {
            panic!("it announces an upload")
        };
        assert_eq!((&transfer.run[..], transfer.round), ("run", 2));
    }
}
