//! Logs on standard error, and traces and metrics over OTLP when `OTEL_EXPORTER_OTLP_ENDPOINT` is set.

use std::collections::HashMap;
use std::env;
use std::io::{self, IsTerminal};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{ExporterBuildError, SpanExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tokio::runtime::Runtime;
use tracing::{Level, Span};
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::filter::{FilterExt, Targets, filter_fn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt};

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct LogOptions {
    /// The form of the log on standard error. RUST_LOG sets its level
    #[arg(long, value_enum, default_value_t, env = "CAPMATCH_LOG_FORMAT", value_name = "FORMAT")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Sends what is left of the traces when it is dropped.
pub struct Telemetry(Option<(SdkTracerProvider, Runtime)>);

impl Telemetry {
    /// Call it once, outside any Tokio runtime. `service` names this process in traces.
    pub fn start(service: &'static str, options: LogOptions, level: Level) -> Result<Self, TelemetryError> {
        let log = fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
        let log = match options.log_format {
            LogFormat::Text => log.with_ansi(wants_colour()).boxed(),
            LogFormat::Json => log.json().flatten_event(true).boxed(),
        };
        let levels = EnvFilter::try_from_default_env().unwrap_or_else(|_| format!("error,capmatch={level}").into());
        let log = log.with_filter(levels.and(filter_fn(|metadata| metadata.is_event())));

        let exporter = is_exporting().then(|| exporter(service)).transpose()?;
        let traces = exporter.as_ref().map(|(provider, _)| {
            let ours = Targets::new().with_target("capmatch", Level::INFO);
            tracing_opentelemetry::layer().with_tracer(provider.tracer("capmatch")).with_filter(ours)
        });
        let _ = tracing_subscriber::registry().with(log).with(traces).try_init();
        Ok(Self(exporter))
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        if let Some((provider, runtime)) = self.0.take() {
            let _ = provider.shutdown();
            runtime.shutdown_background();
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum TelemetryError {
    #[error("cannot export to OTEL_EXPORTER_OTLP_ENDPOINT: {0}")]
    Exporter(ExporterBuildError),
    #[error("cannot start the thread that exports traces: {0}")]
    Runtime(io::Error),
}

/// What a site needs to make its work part of this span. Empty unless traces are exported.
pub fn traceparent(span: &Span) -> String {
    let mut fields = HashMap::new();
    TraceContextPropagator::new().inject_context(&span.context(), &mut fields);
    fields.remove(TRACEPARENT).unwrap_or_default()
}

/// Makes a span that has not yet been entered a child of the coordinator's.
pub fn continue_trace(span: &Span, traceparent: &str) {
    let fields = HashMap::from([(TRACEPARENT.to_owned(), traceparent.to_owned())]);
    let _ = span.set_parent(TraceContextPropagator::new().extract(&fields));
}

fn is_exporting() -> bool {
    env::var_os("OTEL_EXPORTER_OTLP_ENDPOINT").is_some_and(|endpoint| !endpoint.is_empty())
}

fn wants_colour() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// On a runtime of its own, which outlives the one whose last spans it sends.
fn exporter(service: &'static str) -> Result<(SdkTracerProvider, Runtime), TelemetryError> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let runtime = runtime.map_err(TelemetryError::Runtime)?;
    let exporter = runtime.block_on(async { SpanExporter::builder().with_tonic().build() });
    let resource = match env::var_os("OTEL_SERVICE_NAME") {
        Some(_) => Resource::builder(),
        None => Resource::builder().with_service_name(service),
    };
    let provider = SdkTracerProvider::builder()
        .with_batch_exporter(exporter.map_err(TelemetryError::Exporter)?)
        .with_resource(resource.build());
    Ok((provider.build(), runtime))
}

const TRACEPARENT: &str = "traceparent";
