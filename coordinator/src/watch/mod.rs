//! A read-only view of a running study: the dashboard, `/metrics`, `/healthz`, and metrics over OTLP.

mod access;
mod dashboard;
mod http;
mod metrics;
mod snapshot;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use capmatch_link::files::FileError;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};

use self::access::Access;
use self::http::Pages;
use self::metrics::Metrics;
use self::snapshot::Source;
use crate::study::Study;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct WatchOptions {
    /// Where to serve the dashboard and /metrics [default: 127.0.0.1:9464, or a free port if that is taken]
    #[arg(long, value_name = "ADDR:PORT", env = "CAPMATCH_DASHBOARD")]
    dashboard: Option<SocketAddr>,
    /// A file with the password for both, which any address but loopback needs
    #[arg(long, value_name = "FILE", env = "CAPMATCH_DASHBOARD_PASSWORD_FILE")]
    dashboard_password_file: Option<PathBuf>,
}

/// Serves until it is dropped, on a thread of its own, so that no visitor can hold up a round.
pub(crate) struct Watch {
    metrics: Metrics,
    _runtime: Runtime,
}

impl Watch {
    /// `study` has its own connection to the store. To be called outside any Tokio runtime.
    pub fn start(study: Study, options: &WatchOptions) -> Result<Self, WatchError> {
        let wanted = options.dashboard.unwrap_or(DEFAULT_ADDRESS);
        let access = Access::new(wanted, options.dashboard_password_file.as_deref())?;
        let failed = |cause| WatchError::Listen { address: wanted, cause };
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().map_err(failed)?;
        let listener = match runtime.block_on(TcpListener::bind(wanted)) {
            // Several studies may share a machine, and none should fail over a port that nobody asked for.
            Err(_) if options.dashboard.is_none() => runtime.block_on(TcpListener::bind((wanted.ip(), 0))),
            listener => listener,
        };
        let listener = listener.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;

        let source = Arc::new(Source::new(study));
        let metrics = runtime.block_on(async { Metrics::start(&source) })?;
        runtime.spawn(http::serve(listener, Pages { access, source, registry: metrics.registry() }));
        tracing::info!("the dashboard is at http://{address}/");
        Ok(Self { metrics, _runtime: runtime })
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.metrics.flush();
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum WatchError {
    #[error("cannot serve the dashboard on {address}: {cause}; choose another address with --dashboard")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("other machines could reach a dashboard on {address}: give it a password with --dashboard-password-file")]
    NeedsPassword { address: SocketAddr },
    #[error(transparent)]
    Password(#[from] FileError),
    #[error("cannot export metrics: {0}")]
    Export(String),
}

/// The port is OpenTelemetry's usual one for Prometheus.
const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 9464);
