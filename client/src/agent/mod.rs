//! The running client: the participant, driven by a connection, the site's folder and its recordings.

mod news;
mod recordings;
mod session;
mod transfers;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use capmatch_link::client::{Carrier, Fault, Route};
use capmatch_link::{Certificate, Transport, date, telemetry};
use capmatch_proto::v1::{Downstream, Farewell, Transfer, Upstream, upstream};
use capmatch_signals::Unlabelled;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep_until, timeout};
use tracing::{Instrument, Span, info, info_span, warn};

pub use news::News;
use news::Reporter;
pub use recordings::Recordings;

use crate::ClientError;
use crate::membership::Membership;
use crate::participant::{Action, Done, Failure, Participant};
use crate::site::{Entry, Holdings, Site};

/// Takes part in the study that `folder` has joined, until its run is over.
pub async fn run(folder: &Path, recordings: Recordings) -> Result<(), ClientError> {
    run_and_tell(folder, recordings, Box::new(drop)).await
}

/// As [`run`], for an app that shows how it goes. Dropping the future is as safe as ending the process.
pub async fn run_and_tell(
    folder: &Path,
    recordings: Recordings,
    tell: Box<dyn Fn(News) + Send>,
) -> Result<(), ClientError> {
    let membership = Membership::load(folder)?;
    let site = Site::open(folder)?;
    let participant =
        Participant::new(&membership.site, membership.credentials.key.seed(), site.policy(), site.ledger());
    let (sender, mut events) = mpsc::channel(QUEUED_EVENTS);
    let (carrier_sender, carrier) = watch::channel(None);
    let mut tasks = JoinSet::new();
    let certificate = membership.credentials.certificate.clone();
    tasks.spawn(session::keep(membership.dialler(), certificate, sender, carrier_sender));
    let mut agent = Agent {
        membership,
        site,
        participant,
        recordings: Arc::new(Mutex::new(recordings)),
        wearers: Arc::default(),
        replies: None,
        carrier,
        traceparent: String::new(),
        tasks,
        transfers: Vec::new(),
        reporter: Reporter::new(tell),
    };
    let started = Instant::now();
    loop {
        let event = tokio::select! {
            Some(event) = events.recv() => event,
            Some(finished) = agent.tasks.join_next() => match finished {
                Ok(event) => event,
                Err(error) if error.is_cancelled() => continue,
                Err(error) => std::panic::resume_unwind(error.into_panic()),
            },
            () = sleep_until(started + WAIT_FOR_EXTENSION), if agent.membership.has_ended => {
                info!("the run was over when this site last heard, and no coordinator has come to extend it");
                return Ok(());
            }
        };
        agent.handle(event)?;
        if let Some(outcome) = agent.act()? {
            agent.membership.keep_ended(outcome.is_ok())?;
            agent.send(upstream::Kind::Farewell(Farewell {}));
            // The coordinator ends the session when it has read that.
            let closed = async { while !matches!(events.recv().await, None | Some(Event::Disconnected(_))) {} };
            let _ = timeout(FAREWELL, closed).await;
            return Ok(outcome?);
        }
    }
}

struct Agent {
    membership: Membership,
    site: Site,
    participant: Participant,
    /// Held for any heavy work, so that an abandoned job ends before the next takes memory.
    recordings: Arc<Mutex<Recordings>>,
    wearers: Arc<[Unlabelled]>,
    replies: Option<mpsc::Sender<Upstream>>,
    carrier: watch::Receiver<Option<Carrier>>,
    traceparent: String,
    tasks: JoinSet<Event>,
    transfers: Vec<(Transfer, AbortHandle)>,
    reporter: Reporter,
}

enum Event {
    Connected(mpsc::Sender<Upstream>, Route),
    Instructed(Downstream),
    Renewed(Certificate),
    Disconnected(Fault),
    Unreachable(Fault),
    TurnedAway(Fault),
    Surveyed(Result<Arc<[Unlabelled]>, capmatch_signals::Error>),
    Worked(Done),
    Uploaded(Transfer, Result<Transport, String>),
}

impl Agent {
    fn handle(&mut self, event: Event) -> Result<(), ClientError> {
        self.reporter.handle_event(&event);
        match event {
            Event::Connected(replies, route) => {
                let coordinator = self.membership.address.to_string();
                info!(coordinator, %route, "connected");
                self.site.record(&Entry::Connected { coordinator, transport: route.to_string() })?;
                self.membership.keep_ended(false)?;
                self.replies = Some(replies);
                self.participant.handle_connected();
            }
            Event::Instructed(Downstream { instruction, traceparent }) => {
                self.traceparent = traceparent;
                if let Some(instruction) = instruction {
                    self.participant.handle_instruction(instruction);
                }
            }
            Event::Renewed(certificate) => {
                let expires = certificate.expires();
                self.membership.keep_renewed(certificate)?;
                info!(expires = date(expires), "certificate renewed");
                self.site.record(&Entry::Renewed { expires })?;
            }
            Event::Disconnected(fault) => {
                warn!(%fault, "disconnected");
                self.replies = None;
                self.site.record(&Entry::Disconnected { reason: fault.to_string() })?;
            }
            Event::Unreachable(fault) => warn!(%fault, "cannot reach the coordinator; trying again"),
            Event::TurnedAway(fault) => {
                self.site.record(&Entry::Disconnected { reason: fault.to_string() })?;
                return Err(fault.into());
            }
            Event::Surveyed(Ok(wearers)) => {
                self.participant.handle_holdings(Ok(Holdings::of(&wearers)));
                self.wearers = wearers;
            }
            Event::Surveyed(Err(error)) => {
                warn!(%error, "cannot read the recordings");
                self.participant.handle_holdings(Err(error.to_string()));
            }
            Event::Worked(done) => self.participant.handle_done(done),
            Event::Uploaded(Transfer { round, length: bytes, .. }, Ok(transport)) => {
                info!(round, bytes, %transport, "uploaded");
                self.site.record(&Entry::Uploaded { round, bytes, transport: transport.to_string() })?;
            }
            Event::Uploaded(Transfer { round, .. }, Err(reason)) => warn!(round, reason, "upload refused"),
        }
        Ok(())
    }

    /// Returns how the run ended, if it has.
    fn act(&mut self) -> Result<Option<Result<(), Failure>>, ClientError> {
        while let Some(action) = self.participant.poll_action() {
            match action {
                Action::Send(reply) => self.send(upstream::Kind::Reply(reply)),
                Action::Survey(format) => {
                    self.wearers = Arc::default();
                    let survey = transfers::heavy(self.recordings.clone(), move |recordings| recordings.read(&format));
                    self.tasks.spawn(async { Event::Surveyed(survey.await) });
                }
                Action::Run(job) => {
                    let lesson = job.lesson().clone();
                    let work =
                        transfers::learn(job, self.carrier.clone(), self.recordings.clone(), self.wearers.clone());
                    self.start(info_span!("learn", site = self.membership.site, round = lesson.round), lesson, work);
                }
                Action::Upload { transfer, payload } => {
                    let span = info_span!("upload", site = self.membership.site, round = transfer.round);
                    self.start(span, transfer.clone(), transfers::upload(transfer, payload, self.carrier.clone()));
                }
                Action::Record(entry) => {
                    self.site.record(&entry)?;
                    self.reporter.handle_entry(&entry);
                }
                Action::Ended(outcome) => return Ok(Some(outcome)),
            }
        }
        let unwanted = self.transfers.extract_if(.., |(transfer, _)| !self.participant.wants(transfer));
        unwanted.for_each(|(_, task)| task.abort());
        Ok(None)
    }

    fn start(&mut self, span: Span, transfer: Transfer, work: impl Future<Output = Event> + Send + 'static) {
        telemetry::continue_trace(&span, &self.traceparent);
        self.transfers.push((transfer, self.tasks.spawn(work.instrument(span))));
    }

    /// A reply that cannot be sent now is asked for again at the next check-in.
    fn send(&mut self, kind: upstream::Kind) {
        self.replies.take_if(|replies| replies.try_send(Upstream { kind: Some(kind) }).is_err());
    }
}

const QUEUED_EVENTS: usize = 4;
const WAIT_FOR_EXTENSION: Duration = Duration::from_secs(20);
const FAREWELL: Duration = Duration::from_secs(5);
