//! A server and its callers in one process, over real sockets.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use capmatch_link::client::{Connection, Dialler, Fault, TransferError};
use capmatch_link::server::{Denial, Event, Registrar, Roster, Server, Sockets};
use capmatch_link::{Address, Authority, Certificate, Credentials, PublicKey, Transport, unix_now};
use capmatch_proto::v1::coordinator_client::CoordinatorClient;
use capmatch_proto::v1::{Chunk, Opening, ProbeResponse, Transfer, opening};
use prost::Message;
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout};
use tokio_stream::StreamExt;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

#[tokio::test]
async fn payloads_of_any_length_arrive_whole() {
    let mut bench = Bench::start();
    let carrier = bench.connect().await.carrier();
    for length in [0, 1, 65_536, 5_000_001] {
        let payload: Bytes = (0..length).map(|place| (place % 251) as u8).collect();
        let transfer = Transfer { length, ..Transfer::default() };
        assert_eq!(carrier.upload(&transfer, &payload).await.unwrap(), Transport::Quic);
        assert!(bench.uploads.recv().await.unwrap() == payload);
        assert!(carrier.fetch(&transfer).await.unwrap() == payload);
    }
}

#[tokio::test]
async fn an_upload_past_the_limit_is_refused_before_it_is_sent() {
    let bench = Bench::start();
    let transfer = Transfer { length: u64::MAX, ..Transfer::default() };
    let refusal = bench.connect().await.carrier().upload(&transfer, &Bytes::new()).await;
    assert!(matches!(refusal, Err(TransferError::Refused(reason)) if reason.contains("at most")));
}

#[tokio::test]
async fn an_upload_that_is_cut_short_or_garbled_never_arrives() {
    let mut bench = Bench::start();
    let client = CoordinatorClient::new(bench.connect().await.channel());
    let send = async |bytes: &[u8]| {
        let chunks = tokio_stream::once(Chunk { data: Bytes::copy_from_slice(bytes) });
        let mut answers = client.clone().carry(chunks).await.unwrap().into_inner();
        while let Ok(Some(_)) = answers.message().await {}
    };
    let whole = [opening_of_upload(20), vec![7; 20]].concat();
    let mut rng = ChaCha20Rng::seed_from_u64(0);
    for length in 0..whole.len() {
        send(&whole[..length]).await;
        send(&[&whole[..length % 5], &rng.random::<[u8; 16]>()].concat()).await;
    }
    assert!(bench.uploads.is_empty());
    send(&whole).await;
    assert_eq!(bench.uploads.recv().await.unwrap(), [7; 20][..]);
}

#[tokio::test]
async fn a_certificate_that_is_not_on_the_roster_gets_nothing() {
    let bench = Bench::start();
    let guest = Dialler::new(bench.address.clone(), certified(&bench.authority, &bench.address));
    let connection = guest.connect().await.unwrap();
    assert!(matches!(connection.attend().await, Err(Fault::Refused(_))));
    assert!(matches!(connection.probe().await, Err(Fault::Refused(_))));
    assert!(matches!(connection.renew().await, Err(Fault::Refused(_))));
    assert!(connection.carrier().fetch(&Transfer::default()).await.is_err());
    assert!(guest.try_quic().await.is_err());
}

#[tokio::test]
async fn revocation_cuts_live_connections_on_both_transports() {
    let bench = Bench::start();
    let connection = bench.connect().await;
    let (carrier, (_replies, mut instructions)) = (connection.carrier(), connection.attend().await.unwrap());
    let held = Transfer { run: HELD.into(), ..Transfer::default() };
    let revoke = async {
        // Streams are served in order, so the held fetch is under way once this one is over.
        carrier.fetch(&Transfer::default()).await.unwrap();
        assert_eq!(bench.roster.transport(&bench.site.key.public()), Some(Transport::Quic));
        bench.roster.replace([]);
    };
    let all = async { tokio::join!(carrier.fetch(&held), instructions.next(), revoke) };
    let (fetch, instruction, ()) = timeout(BEFORE_ANY_IDLE_LIMIT, all).await.unwrap();
    assert!(fetch.is_err() && instruction.is_err());
}

#[tokio::test]
async fn a_wrong_name_an_impostor_and_an_expired_certificate_are_told_apart() {
    let bench = Bench::start();
    let fault = async |address, credentials| Dialler::new(address, credentials).connect().await.err().unwrap();
    let other_name = Address::new("localhost", bench.address.port()).unwrap();
    assert!(matches!(fault(other_name, bench.site.clone()).await, Fault::WrongName { .. }));
    let other_study = certified(&Authority::generate().unwrap(), &bench.address);
    assert!(matches!(fault(bench.address.clone(), other_study).await, Fault::Impostor { .. }));
    let certificate = bench.authority.certify("north", bench.site.key.public(), unix_now() - 10).unwrap();
    let expired = Credentials { certificate, ..bench.site.clone() };
    assert!(matches!(fault(bench.address.clone(), expired).await, Fault::Expired { .. }));
}

#[tokio::test]
async fn a_site_cannot_pose_as_the_coordinator() {
    let bench = Bench::start();
    let sockets = Sockets::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = Address::new("127.0.0.1", sockets.address().port()).unwrap();
    let _server = Server::start(sockets, &bench.site, bench.roster.clone(), Arc::new(NoCertificates)).unwrap();
    assert!(matches!(Dialler::new(address, bench.site.clone()).connect().await, Err(Fault::Impostor { .. })));
}

#[tokio::test]
async fn there_is_no_plaintext_mode() {
    let bench = Bench::start();
    let mut socket = TcpStream::connect(("127.0.0.1", bench.address.port())).await.unwrap();
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await.unwrap();
    const TLS_ALERT: u8 = 21;
    assert_eq!(socket.read_u8().await.unwrap(), TLS_ALERT);
}

#[tokio::test]
async fn silent_callers_give_way_to_a_site() {
    let bench = Bench::start();
    let mut silent = Vec::new();
    for _ in 0..300 {
        silent.push(TcpStream::connect(("127.0.0.1", bench.address.port())).await.unwrap());
    }
    bench.connect().await.probe().await.unwrap();
    assert!(timeout(Duration::from_secs(5), silent[0].read_u8()).await.unwrap().is_err());
}

#[tokio::test]
async fn a_caller_who_never_shakes_hands_is_dropped() {
    let bench = Bench::start();
    let mut silent = TcpStream::connect(("127.0.0.1", bench.address.port())).await.unwrap();
    assert!(timeout(AFTER_EVERY_IDLE_LIMIT, silent.read_u8()).await.unwrap().is_err());
}

#[tokio::test]
#[ignore = "waits a minute"]
async fn silence_after_the_handshake_is_cut_off_wherever_it_falls() {
    let unfinished_transfer = async |bytes: Vec<u8>| {
        let bench = Bench::start();
        let first = tokio_stream::once(Chunk { data: bytes.into() });
        let mut client = CoordinatorClient::new(bench.connect().await.channel());
        let mut answers = client.carry(first.chain(tokio_stream::pending())).await.unwrap().into_inner();
        while let Ok(Some(_)) = answers.message().await {}
        assert!(bench.uploads.is_empty());
    };
    let idle_guest = async {
        let bench = Bench::start();
        let guest = Dialler::new(bench.address.clone(), certified(&bench.authority, &bench.address));
        let connection = guest.connect().await.unwrap();
        while matches!(connection.probe().await, Err(Fault::Refused(_))) {
            sleep(Duration::from_secs(1)).await;
        }
    };
    let frozen_session = async {
        let mut bench = Bench::start();
        let _site = bench.freeze_after(async |connection| connection.attend().await.unwrap()).await;
        bench.departures.recv().await.unwrap();
    };
    let frozen_upload = async {
        let bench = Bench::start();
        let take_all_the_room = async |connection: Connection| {
            let (carrier, largest) = (connection.carrier(), Transfer { length: 64 << 20, ..Transfer::default() });
            tokio::spawn(async move { carrier.upload(&largest, &Bytes::new()).await });
            sleep(Duration::from_secs(3)).await;
        };
        let _site = bench.freeze_after(take_all_the_room).await;
        let one_byte = Transfer { length: 1, ..Transfer::default() };
        bench.connect().await.carrier().upload(&one_byte, &Bytes::from_static(&[7])).await.unwrap();
    };
    async fn ends(what: &str, silence: impl Future<Output = ()>) {
        let started = Instant::now();
        timeout(AFTER_EVERY_IDLE_LIMIT, silence).await.expect(what);
        println!("{what}: cut off after {} s", started.elapsed().as_secs());
    }
    tokio::join!(
        ends("a transfer that names nothing", unfinished_transfer(Vec::new())),
        ends("half an upload", unfinished_transfer([opening_of_upload(20), vec![7; 10]].concat())),
        ends("the holder of an invitation", idle_guest),
        ends("a frozen site on gRPC", frozen_session),
        ends("a frozen site on QUIC", frozen_upload),
    );
}

#[tokio::test]
async fn a_site_holds_only_so_many_connections() {
    let bench = Bench::start();
    let mut connections = Vec::new();
    for _ in 0..9 {
        connections.push(bench.connect().await);
    }
    assert!(connections[0].probe().await.is_err());
    assert!(connections[1].probe().await.is_ok());
}

#[tokio::test]
async fn grpc_health_is_served() {
    let bench = Bench::start();
    let health = HealthClient::new(bench.connect().await.channel()).check(HealthCheckRequest::default()).await;
    assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
}

/// A server with one site, which serves the last upload as the lesson.
struct Bench {
    authority: Authority,
    address: Address,
    roster: Roster,
    site: Credentials,
    uploads: mpsc::UnboundedReceiver<Bytes>,
    departures: mpsc::UnboundedReceiver<()>,
    _server: Server,
}

impl Bench {
    fn start() -> Self {
        let (authority, roster) = (Authority::generate().unwrap(), Roster::default());
        let sockets = Sockets::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = Address::new("127.0.0.1", sockets.address().port()).unwrap();
        let site = certified(&authority, &address);
        roster.replace([(site.key.public(), "north".into())]);
        let credentials = authority.coordinator(vec![address.host()]).unwrap();
        let (_server, events) = Server::start(sockets, &credentials, roster.clone(), Arc::new(NoCertificates)).unwrap();
        let (sender, uploads) = mpsc::unbounded_channel();
        let (departed, departures) = mpsc::unbounded_channel();
        tokio::spawn(echo(events, sender, departed));
        Self { authority, address, roster, site, uploads, departures, _server }
    }

    async fn connect(&self) -> Connection {
        Dialler::new(self.address.clone(), self.site.clone()).connect().await.unwrap()
    }

    /// A site that does `work`, and then neither answers nor closes its sockets until the result is dropped.
    async fn freeze_after<T>(&self, work: impl AsyncFnOnce(Connection) -> T + Send + 'static) -> oneshot::Sender<()> {
        let dialler = Dialler::new(self.address.clone(), self.site.clone());
        let ((done, frozen), (thaw, thawed)) = (oneshot::channel(), oneshot::channel());
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            let _held = runtime.block_on(async { work(dialler.connect().await.unwrap()).await });
            let _ = (done.send(()), thawed.blocking_recv());
        });
        frozen.await.unwrap();
        thaw
    }
}

async fn echo(
    mut events: mpsc::Receiver<Event>,
    uploads: mpsc::UnboundedSender<Bytes>,
    departures: mpsc::UnboundedSender<()>,
) {
    let (mut lesson, mut held) = (Bytes::new(), Vec::new());
    while let Some(event) = events.recv().await {
        match event {
            Event::Fetch { transfer, answer, .. } if transfer.run != HELD => drop(answer.send(Ok(lesson.clone()))),
            Event::Offer { answer, .. } => drop(answer.send(Ok(()))),
            Event::Upload { payload, answer, .. } => {
                lesson = payload.clone();
                drop((uploads.send(payload), answer.send(Ok(()))));
            }
            Event::Disconnected { .. } => _ = departures.send(()),
            event => held.push(event),
        }
    }
}

fn opening_of_upload(length: u64) -> Vec<u8> {
    let opening = Opening { kind: Some(opening::Kind::Upload(Transfer { length, ..Transfer::default() })) };
    [&(opening.encoded_len() as u32).to_be_bytes()[..], &opening.encode_to_vec()].concat()
}

fn certified(authority: &Authority, address: &Address) -> Credentials {
    authority.invite("north", address.clone(), unix_now() + 3600).unwrap().credentials
}

struct NoCertificates;

impl Registrar for NoCertificates {
    fn join(&self, _: PublicKey, _: PublicKey) -> Result<Certificate, Denial> {
        Err(Denial::Unavailable("no joining".into()))
    }

    fn renew(&self, _: &str, _: PublicKey) -> Result<Certificate, Denial> {
        Err(Denial::Unavailable("no renewing".into()))
    }

    fn probe(&self) -> ProbeResponse {
        ProbeResponse::default()
    }
}

/// The run of a fetch that is never answered.
const HELD: &str = "held";
const BEFORE_ANY_IDLE_LIMIT: Duration = Duration::from_secs(19);
const AFTER_EVERY_IDLE_LIMIT: Duration = Duration::from_secs(120);
