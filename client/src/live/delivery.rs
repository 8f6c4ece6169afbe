//! Where alerts go: a command or a webhook of the site's choosing.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{IpAddr, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, bail, ensure};
use http::Uri;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

/// Runs `command` in the shell. The alert reaches it on standard input alone, so no text in it can become code.
pub fn run_command(command: &str, alert: &[u8]) -> anyhow::Result<()> {
    let (shell, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut child = Command::new(shell).args([flag, command]).stdin(Stdio::piped()).stdout(io::stderr()).spawn()?;
    // A command may not care to read it. An alert is far smaller than a pipe's buffer, so this never waits.
    let _ = child.stdin.take().map(|mut input| input.write_all(alert));
    let deadline = Instant::now() + PATIENCE;
    while Instant::now() < deadline {
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => bail!("the command ended with {status}"),
            None => thread::sleep(Duration::from_millis(20)),
        }
    }
    child.kill().and_then(|()| child.wait())?;
    bail!("the command took over {} s", PATIENCE.as_secs())
}

/// One POST for each alert. Redirects are not followed, so an alert goes only where the site said.
pub struct Webhook {
    address: Uri,
    host: String,
    tls: Option<Arc<ClientConfig>>,
    authorisation: String,
}

impl Webhook {
    pub fn new(address: &str) -> anyhow::Result<Self> {
        let address: Uri = address.parse().context("--alert-webhook is not a URL")?;
        let host = address.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let has_password = address.authority().is_some_and(|authority| authority.as_str().contains('@'));
        ensure!(!has_password, "--alert-webhook may not hold a password; put a bearer token in {TOKEN}");
        let is_this_machine = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
        let tls = match address.scheme_str() {
            Some("https") => Some(Arc::new(tls_config()?)),
            Some("http") if is_this_machine => None,
            _ => {
                bail!("--alert-webhook must start with https://, unless it is on this machine: alerts are health data")
            }
        };
        let token = env::var(TOKEN).unwrap_or_default();
        ensure!(token.trim().bytes().all(|byte| byte.is_ascii_graphic()), "{TOKEN} must be one word of ASCII");
        let authorisation =
            if token.is_empty() { token } else { format!("Authorization: Bearer {}\r\n", token.trim()) };
        Ok(Self { address, host, tls, authorisation })
    }

    pub fn post(&self, alert: &[u8]) -> anyhow::Result<()> {
        let port = self.address.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let mut connected = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in (self.host.as_str(), port).to_socket_addrs()? {
            connected = connected.or_else(|_| TcpStream::connect_timeout(&address, PATIENCE));
        }
        let socket = connected.with_context(|| format!("cannot reach {}", self.host))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let Some(tls) = &self.tls else { return self.exchange(socket, alert) };
        let connection = ClientConnection::new(tls.clone(), ServerName::try_from(self.host.clone())?)?;
        self.exchange(StreamOwned::new(connection, socket), alert)
    }

    fn exchange(&self, mut stream: impl Read + Write, alert: &[u8]) -> anyhow::Result<()> {
        let query = self.address.query().map_or(String::new(), |query| format!("?{query}"));
        let head = format!(
            "POST {}{query} HTTP/1.1\r\nHost: {}\r\n{}Content-Type: application/json\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
            self.address.path(),
            self.address.authority().map_or("", |authority| authority.as_str()),
            self.authorisation,
            alert.len(),
        );
        stream.write_all(&[head.as_bytes(), alert].concat())?;
        stream.flush()?;
        let mut status = String::new();
        BufReader::new(stream.take(200)).read_line(&mut status)?;
        let is_accepted =
            status.starts_with("HTTP/") && status.split(' ').nth(1).is_some_and(|code| code.starts_with('2'));
        ensure!(is_accepted, "{} answered {:?}", self.host, status.trim());
        Ok(())
    }
}

/// Trusts the authorities in `SSL_CERT_FILE`, else the system's.
fn tls_config() -> anyhow::Result<ClientConfig> {
    let system = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];
    let bundle =
        env::var("SSL_CERT_FILE").ok().or(system.into_iter().find(|path| Path::new(path).exists()).map(String::from));
    let bundle = bundle.context("no certificate authorities were found for the webhook; set SSL_CERT_FILE")?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        CertificateDer::pem_file_iter(&bundle).with_context(|| format!("cannot read {bundle}"))?.flatten(),
    );
    ensure!(!roots.is_empty(), "{bundle} holds no certificate authority");
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}

const PATIENCE: Duration = Duration::from_secs(20);
const TOKEN: &str = "CAPMATCH_WEBHOOK_TOKEN";

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    fn post_to_server_that_answers(answer: &'static str) -> (anyhow::Result<()>, String) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let webhook = Webhook::new(&format!("http://{}/alerts?ward=3", listener.local_addr().unwrap())).unwrap();
        let server = thread::spawn(move || {
            let (mut socket, mut request) = (BufReader::new(listener.accept().unwrap().0), Vec::new());
            socket.read_until(b'}', &mut request).unwrap();
            socket.get_mut().write_all(answer.as_bytes()).unwrap();
            String::from_utf8(request).unwrap()
        });
        (webhook.post(b"{}"), server.join().unwrap())
    }

    #[test]
    fn only_a_success_status_counts_as_delivered() {
        let (result, request) = post_to_server_that_answers("HTTP/1.1 204 No Content\r\n\r\n");
        result.unwrap();
        assert!(request.starts_with("POST /alerts?ward=3 HTTP/1.1\r\n") && request.contains("Content-Length: 2\r\n"));
        for answer in ["HTTP/1.1 302 Found\r\n\r\n", "HTTP/1.1 503 Busy\r\n\r\n", ""] {
            assert!(post_to_server_that_answers(answer).0.is_err());
        }
    }

    #[test]
    fn plain_http_may_not_leave_the_machine() {
        assert!(
            Webhook::new("http://centre.invalid/alerts").is_err_and(|error| error.to_string().contains("https://"))
        );
    }
}
