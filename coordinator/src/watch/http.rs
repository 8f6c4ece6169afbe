//! The listener. It caps a request's size, a connection's life and the number of connections.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::error::Error;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus::{Registry, TextEncoder};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::access::Access;
use super::dashboard;
use super::snapshot::Source;

pub struct Pages {
    pub access: Access,
    pub source: Arc<Source>,
    pub registry: Registry,
}

pub async fn serve(listener: TcpListener, pages: Pages) {
    let pages = Arc::new(pages);
    let mut oldest_first = VecDeque::<JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        oldest_first.retain(|connection| !connection.is_finished());
        // The oldest goes, not the newest, so that idle connections cannot shut out a health probe.
        if oldest_first.len() >= MOST_CONNECTIONS
            && let Some(oldest) = oldest_first.pop_front()
        {
            oldest.abort();
        }
        let pages = pages.clone();
        let service = service_fn(move |request| ready(Ok::<_, Infallible>(pages.answer(&request))));
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(LARGEST_REQUEST)
            .serve_connection(TokioIo::new(stream), service);
        oldest_first.push_back(tokio::spawn(timeout(LONGEST_CONNECTION, connection)));
    }
}

impl Pages {
    fn answer(&self, request: &Request<Incoming>) -> Response<String> {
        let path = request.uri().path();
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            return respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "The dashboard is read-only.\n");
        }
        if path == "/healthz" {
            return respond(StatusCode::OK, TEXT, "ok\n");
        }
        if let Err((status, reason)) = self.access.check(request.headers()) {
            return respond(status, TEXT, reason);
        }
        match self.page(path) {
            Ok(Some((kind, body))) => respond(StatusCode::OK, kind, body),
            Ok(None) => respond(StatusCode::NOT_FOUND, TEXT, "The pages are /, /metrics and /healthz.\n"),
            Err(error) => respond(StatusCode::INTERNAL_SERVER_ERROR, TEXT, format!("{error}\n")),
        }
    }

    fn page(&self, path: &str) -> Result<Option<(&'static str, String)>, Box<dyn Error>> {
        Ok(Some(match path {
            "/" => ("text/html; charset=utf-8", dashboard::render(&*self.source.snapshot()?)?),
            "/live.js" => ("text/javascript", include_str!("../../templates/live.js").into()),
            "/metrics" => {
                // A store that cannot be read must fail the scrape, not look like a study without figures.
                self.source.snapshot()?;
                (prometheus::TEXT_FORMAT, TextEncoder::new().encode_to_string(&self.registry.gather())?)
            }
            _ => return Ok(None),
        }))
    }
}

fn respond(status: StatusCode, kind: &'static str, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let particular = match status {
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Basic realm=\"capmatch\", charset=\"UTF-8\"")),
        StatusCode::METHOD_NOT_ALLOWED => Some((header::ALLOW, "GET, HEAD")),
        _ => None,
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
    ];
    for (name, value) in headers.into_iter().chain(particular) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

const TEXT: &str = "text/plain; charset=utf-8";
const CONTENT_POLICY: &str =
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'";
const MOST_CONNECTIONS: usize = 32;
const LARGEST_REQUEST: usize = 16 * 1024;
const LONGEST_CONNECTION: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
