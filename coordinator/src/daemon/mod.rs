//! The running coordinator: the round engine, driven by sockets, a clock and the store.

mod driver;
mod registry;
mod sessions;

use std::sync::Arc;
use std::time::Duration;

use capmatch_learn::{Device, Model};
use capmatch_link::Authority;
use capmatch_link::server::{Event, Server, Sockets};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

use self::driver::Driver;
use self::registry::Registry;
use crate::engine::{RoundReport, Settings, Status};
use crate::store::ServeLock;
use crate::study::{Notice, Study, StudyData, StudyError};
use crate::teacher::Teacher;
use crate::watch::{Watch, WatchOptions};

/// Runs a study from its last committed round to its end.
pub fn serve(study: &Study, watch: &WatchOptions) -> Result<(), StudyError> {
    let lock = ServeLock::acquire(study.folder())?;
    let outcome = resume(study, &lock, watch);
    if let Err(error) = &outcome {
        let notice = Notice::read(study.folder()).unwrap_or_else(Notice::starting);
        Notice { trouble: Some(error.to_string()), ..notice }.post(study.folder());
    }
    outcome
}

fn resume(study: &Study, lock: &ServeLock, watch: &WatchOptions) -> Result<(), StudyError> {
    let (config, store) = (study.config(), study.store());
    let without_noise = store.reports_after(0)?.into_iter().find(|report| report.epsilon.is_none());
    let epsilon = Notice::read(study.folder()).and_then(|notice| notice.epsilon).filter(|_| without_noise.is_none());
    Notice { epsilon, ..Notice::starting() }.post(study.folder());
    let mut plan = config.plan(&study.run_name()?);
    if let Some(RoundReport { round, .. }) = without_noise.filter(|_| plan.budget.is_some()) {
        return Err(StudyError::BudgetTooLate { round });
    }
    let device: Device = config.device.parse()?;
    let sockets = Sockets::bind(config.network.listen)?;
    let _watch =
        Watch::start(Study::open(study.folder())?, watch).map_err(|error| StudyError::Setting(error.to_string()))?;
    let daemon = Daemon::start(study, lock, sockets)?;

    let data = config.data.read()?;
    daemon.registry.announce(data.labelled.format());
    data.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let recipe = config.effective_recipe();
    let teacher = match store.teacher()? {
        Some(saved) => Teacher::restore(&saved, &data.labelled, device)?.with_recipe(&recipe),
        None => {
            tracing::info!("training the teacher on the labelled windows");
            Teacher::warm_start(&data.labelled, &recipe, config.seed, device)?
        }
    };

    // Sites can only have joined before a restart, and then there is nobody to wait for once all known sites are back.
    let enrolled = store.sites()?.iter().filter(|site| !site.revoked).count();
    plan.expected_clients = (enrolled >= plan.min_clients).then_some(enrolled);
    daemon.run(plan, teacher, &mut Scorer(&data), FAREWELL)
}

/// Listens, and enrols sites, from the moment it starts.
pub struct Daemon<'a> {
    study: &'a Study,
    server: Server,
    events: mpsc::Receiver<Event>,
    registry: Arc<Registry>,
    runtime: Runtime,
}

/// Follows a run from the thread that drives it.
pub trait Observer {
    /// Macro-F1 on held-out wearers, if there are any. The model that a run starts from has no report.
    fn score(&mut self, report: Option<&RoundReport>, model: &Model) -> Option<f64>;

    /// Asked a few times a second.
    fn reason_to_give_up(&mut self, _status: &Status) -> Option<String> {
        None
    }
}

impl<'a> Daemon<'a> {
    pub fn start(study: &'a Study, _lock: &'a ServeLock, sockets: Sockets) -> Result<Self, StudyError> {
        let authority = Authority::load(study.folder())?;
        let credentials = authority.coordinator(study.config().network.names()?)?;
        let registry = Arc::new(Registry::open(study, authority)?);
        let runtime = Runtime::new().map_err(StudyError::Start)?;
        let address = sockets.address();
        let start = async { Server::start(sockets, &credentials, registry.roster.clone(), registry.clone()) };
        let (server, events) = runtime.block_on(start).map_err(StudyError::Start)?;
        tracing::info!(%address, "listening on TCP and UDP");
        Ok(Self { study, server, events, registry, runtime })
    }

    /// Returns when the run is over and every site has heard so, or has had `farewell` in which to hear it.
    pub fn run(
        self,
        plan: Settings,
        teacher: Teacher,
        observer: &mut dyn Observer,
        farewell: Duration,
    ) -> Result<(), StudyError> {
        let Self { study, server, events, registry, runtime } = self;
        let store = study.store();
        if store.teacher()?.is_none() {
            store.keep_warm_start(&teacher.to_bytes(), &teacher.model().to_bytes())?;
        }
        if let Some(score) = observer.score(None, teacher.model()) {
            store.keep_score(teacher.round(), score)?;
        }
        let outcome = runtime.block_on(async {
            let outcome = Driver::new(study, &registry, plan, teacher, observer)?.drive(events, farewell).await;
            server.close().await;
            outcome
        });
        runtime.shutdown_background();
        outcome
    }
}

struct Scorer<'a>(&'a StudyData);

impl Observer for Scorer<'_> {
    fn score(&mut self, _: Option<&RoundReport>, model: &Model) -> Option<f64> {
        self.0.score(model)
    }
}

const FAREWELL: Duration = Duration::from_secs(60);
