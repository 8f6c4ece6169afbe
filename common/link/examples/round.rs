//! Times rounds with no training over the real link: `round CLIENTS ROUNDS DOWN_BYTES UP_BYTES`.
//!
//! Each client is a process. It is told of a lesson over gRPC, fetches it, checks its hash, and answers with a hashed
//! upload, which the coordinator checks and adds to a sum. Prints the seconds of each round as a JSON list.

use std::error::Error;
use std::io::{self, Write};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, iter};

use bytes::Bytes;
use capmatch_link::client::Dialler;
use capmatch_link::server::{Denial, Event, Registrar, Roster, Server, Session, Sockets};
use capmatch_link::{Address, Authority, Certificate, Invitation, PublicKey, Transport, unix_now};
use capmatch_proto::v1::{Downstream, Instruction, Plan, ProbeResponse, Transfer, instruction};
use rand::Rng;
use tokio::runtime::Builder;
use tokio::sync::mpsc::Receiver;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> Outcome {
    let numbers: Vec<usize> = env::args().skip(1).map(|text| text.parse()).collect::<Result<_, _>>()?;
    match numbers[..] {
        [clients, rounds, down, up] if up <= down => {
            tokio::runtime::Runtime::new()?.block_on(coordinate(clients, rounds, down, up))
        }
        [up] => Builder::new_current_thread().enable_all().build()?.block_on(take_part(up)),
        _ => Err("usage: round CLIENTS ROUNDS DOWN_BYTES UP_BYTES, with no more up than down".into()),
    }
}

async fn coordinate(clients: usize, rounds: usize, down: usize, up: usize) -> Outcome {
    let (authority, roster) = (Authority::generate()?, Roster::default());
    let sockets = Sockets::bind("127.0.0.1:0".parse()?)?;
    let address = Address::new("127.0.0.1", sockets.address().port())?;
    let invite = |client: usize| authority.invite(&client.to_string(), address.clone(), unix_now() + 3600);
    let sites = (0..clients).map(invite).collect::<Result<Vec<_>, _>>()?;
    roster.replace(sites.iter().map(|site| (site.credentials.key.public(), site.site.clone())));
    let credentials = authority.coordinator(vec![address.host()])?;
    let (_server, mut events) = Server::start(sockets, &credentials, roster, Arc::new(Closed))?;
    let mut children = sites.iter().map(|site| launch(site, up)).collect::<io::Result<Vec<_>>>()?;

    let mut sessions = Vec::new();
    while sessions.len() < clients {
        if let Event::Connected { session, .. } = next(&mut events).await? {
            sessions.push(session);
        }
    }
    let mut lesson = vec![0; down];
    rand::rng().fill_bytes(&mut lesson);
    let (lesson, mut seconds) = (Bytes::from(lesson), Vec::new());
    for _ in 0..rounds {
        let started = Instant::now();
        let sum = round(&sessions, &mut events, &lesson, up).await?;
        seconds.push(started.elapsed().as_secs_f64());
        if !iter::zip(sum, words(&lesson)).all(|(sum, word)| sum == word.wrapping_mul(clients as u32)) {
            return Err("the sum is wrong".into());
        }
    }
    children.iter_mut().try_for_each(|child| child.kill().and_then(|()| child.wait().map(drop)))?;
    Ok(writeln!(io::stdout(), "{seconds:?}")?)
}

async fn round(sessions: &[Session], events: &mut Receiver<Event>, lesson: &Bytes, up: usize) -> Outcome<Vec<u32>> {
    let plan = Plan { lesson: Some(Transfer::default().naming(lesson)), ..Plan::default() };
    let instruction = Instruction { kind: Some(instruction::Kind::Plan(plan)), ..Instruction::default() };
    let message = Downstream { instruction: Some(instruction), ..Downstream::default() };
    if !sessions.iter().all(|session| session.send(message.clone())) {
        return Err("a client has gone".into());
    }
    let (mut sum, mut uploads) = (vec![0u32; up / 4], 0);
    while uploads < sessions.len() {
        match next(events).await? {
            Event::Fetch { answer, .. } => drop(answer.send(Ok(lesson.clone()))),
            Event::Offer { answer, .. } => drop(answer.send(Ok(()))),
            Event::Upload { transfer, payload, answer, .. } if transfer.names(&payload) => {
                iter::zip(&mut sum, words(&payload)).for_each(|(sum, word)| *sum = sum.wrapping_add(word));
                uploads += 1;
                drop(answer.send(Ok(())));
            }
            _ => return Err("a client failed".into()),
        }
    }
    Ok(sum)
}

async fn take_part(up: usize) -> Outcome {
    let Invitation { address, credentials, .. } = io::read_to_string(io::stdin())?.parse()?;
    let connection = Dialler::new(address, credentials).connect().await?;
    let (_replies, mut instructions) = connection.attend().await?;
    let carrier = connection.carrier();
    while let Some(instruction::Kind::Plan(Plan { lesson: Some(transfer), .. })) =
        instructions.next().await?.instruction.and_then(|instruction| instruction.kind)
    {
        let lesson = Some(carrier.fetch(&transfer).await?).filter(|lesson| transfer.names(lesson));
        let upload = lesson.ok_or("the lesson is damaged")?.slice(..up);
        if carrier.upload(&transfer.naming(&upload), &upload).await? != Transport::Quic {
            eprintln!("an upload fell back to gRPC");
        }
    }
    Ok(())
}

fn launch(site: &Invitation, up: usize) -> io::Result<Child> {
    let mut command = Command::new(env::current_exe()?);
    let mut child = command.arg(up.to_string()).env("NO_PROXY", "127.0.0.1").stdin(Stdio::piped()).spawn()?;
    write!(child.stdin.take().expect("standard input is piped"), "{site}")?;
    Ok(child)
}

async fn next(events: &mut Receiver<Event>) -> Outcome<Event> {
    Ok(tokio::time::timeout(Duration::from_secs(60), events.recv()).await?.ok_or("the server stopped")?)
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word))
}

/// The clients are put on the roster beforehand.
struct Closed;

impl Registrar for Closed {
    fn join(&self, _: PublicKey, key: PublicKey) -> Result<Certificate, Denial> {
        self.renew("", key)
    }

    fn renew(&self, _: &str, _: PublicKey) -> Result<Certificate, Denial> {
        Err(Denial::Refused("this benchmark issues no certificates".into()))
    }

    fn probe(&self) -> ProbeResponse {
        ProbeResponse::default()
    }
}
