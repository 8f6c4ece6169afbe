//! One set of instruments, read by Prometheus and pushed over OTLP. No label names a site or a round.

use std::env;
use std::sync::Arc;

use capmatch_link::Transport;
use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, MeterProvider};
use opentelemetry_otlp::MetricExporter;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use prometheus::Registry;

use super::WatchError;
use super::snapshot::{Snapshot, Source};
use crate::engine::Phase;
use crate::study::ClientStatus;

pub struct Metrics {
    provider: SdkMeterProvider,
    registry: Registry,
    source: Arc<Source>,
}

impl Metrics {
    /// The OTLP exporter lives on the Tokio runtime that this is called in.
    pub fn start(source: &Arc<Source>) -> Result<Self, WatchError> {
        let failed = |error: &dyn ToString| WatchError::Export(error.to_string());
        let registry = Registry::new();
        let scraped = opentelemetry_prometheus::exporter().with_registry(registry.clone());
        let scraped =
            scraped.without_target_info().scope_info_enabled(false).build().map_err(|error| failed(&error))?;
        let service = env::var("OTEL_SERVICE_NAME").unwrap_or_else(|_| "capmatch-coordinator".into());
        let resource = Resource::builder().with_service_name(service).build();
        let mut provider = SdkMeterProvider::builder().with_resource(resource).with_reader(scraped);
        if env::var_os("OTEL_EXPORTER_OTLP_ENDPOINT").is_some_and(|endpoint| !endpoint.is_empty()) {
            let pushed = MetricExporter::builder().with_tonic().build().map_err(|error| failed(&error))?;
            provider = provider.with_periodic_exporter(pushed);
        }
        let provider = provider.build();

        let meter = provider.meter("capmatch");
        for (name, meaning, read) in GAUGES {
            meter.f64_observable_gauge(name).with_description(meaning).with_callback(observer(source, read)).build();
        }
        for (name, meaning, read) in COUNTERS {
            meter.f64_observable_counter(name).with_description(meaning).with_callback(observer(source, read)).build();
        }
        Ok(Self { provider, registry, source: source.clone() })
    }

    pub fn registry(&self) -> Registry {
        self.registry.clone()
    }

    /// Pushes the last figures and stops.
    pub fn flush(&self) {
        self.source.expire();
        let _ = self.provider.shutdown();
    }
}

/// Values, each with at most one label.
type Readings = Vec<(f64, Option<KeyValue>)>;
/// A name, its meaning, and how to read it.
type Instrument = (&'static str, &'static str, fn(&Snapshot) -> Readings);

const GAUGES: [Instrument; 12] = [
    ("capmatch.rounds.committed", "Rounds committed", |study| plain(Some(study.status.round.into()))),
    ("capmatch.rounds.planned", "Rounds in the whole study", |study| plain(Some(study.status.rounds.into()))),
    ("capmatch.last_round.seconds", "How long the last round took", |study| {
        plain(study.history.recent.front().map(|report| report.seconds))
    }),
    ("capmatch.last_round.contributors", "Sites in the last round's sum", |study| {
        plain(study.history.recent.front().map(|report| report.contributors as f64))
    }),
    ("capmatch.phase", "1 for the phase that the coordinator is in", phases),
    ("capmatch.trouble", "1 if the last attempt at a round failed", |study| {
        plain(Some(study.status.trouble.is_some().into()))
    }),
    ("capmatch.sites", "Sites in each state; a site can be in several", sites),
    ("capmatch.site_transports", "Connected sites, by the transport that they last used", transports),
    ("capmatch.macro_f1.percent", "The latest score on the test wearers", |study| plain(study.status.macro_f1)),
    ("capmatch.epsilon.spent", "Privacy spent on each wearer so far", |study| plain(study.status.epsilon)),
    ("capmatch.epsilon.budget", "The privacy budget of the study", |study| {
        plain(study.budget.map(|budget| budget.epsilon()))
    }),
    ("capmatch.secure_sum", "1 if uploads are masked", |study| plain(Some(study.secure_sum.into()))),
];

const COUNTERS: [Instrument; 2] = [
    ("capmatch.rounds.discarded", "Rounds whose sum was impossible or harmful", |study| {
        plain(Some(study.history.discarded as f64))
    }),
    ("capmatch.traffic.bytes", "Bytes of committed rounds, up from sites and down to them", |study| {
        let (up, down) = (study.history.up_bytes as f64, study.history.down_bytes as f64);
        vec![(up, Some(KeyValue::new("direction", "up"))), (down, Some(KeyValue::new("direction", "down")))]
    }),
];

fn observer(
    source: &Arc<Source>,
    read: fn(&Snapshot) -> Readings,
) -> impl Fn(&dyn AsyncInstrument<f64>) + Send + Sync + 'static {
    let source = source.clone();
    move |instrument| {
        for (value, label) in source.snapshot().map(|snapshot| read(&snapshot)).unwrap_or_default() {
            instrument.observe(value, label.as_slice());
        }
    }
}

fn plain(value: Option<f64>) -> Readings {
    value.map(|value| (value, None)).into_iter().collect()
}

fn phases(study: &Snapshot) -> Readings {
    let names = Phase::ALL.iter().map(Phase::to_string).chain(["starting".into()]);
    names.map(|name| ((name == study.status.phase).into(), Some(KeyValue::new("phase", name)))).collect()
}

fn sites(study: &Snapshot) -> Readings {
    let states = [
        ("connected", count(study, |site| site.connected)),
        ("offline", count(study, |site| !site.connected && !site.revoked)),
        ("revoked", count(study, |site| site.revoked)),
        ("declined", count(study, |site| site.declined.is_some())),
        ("expiring", count(study, |site| site.expires_soon)),
        ("awaited", study.status.awaited.len() as f64),
    ];
    states.map(|(state, sites)| (sites, Some(KeyValue::new("state", state)))).into()
}

fn transports(study: &Snapshot) -> Readings {
    let reading = |transport: Transport| {
        let sites = count(study, |site| site.connected && site.transport == Some(transport));
        (sites, Some(KeyValue::new("transport", transport.to_string())))
    };
    [Transport::Quic, Transport::Grpc].map(reading).into()
}

fn count(study: &Snapshot, wanted: impl Fn(&ClientStatus) -> bool) -> f64 {
    study.status.clients.iter().filter(|site| wanted(site)).count() as f64
}
