//! A loopback port that stays a test's own while its server restarts.

use std::env;
use std::fs::File;
use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use crate::wait_for;

pub struct Port {
    pub address: SocketAddr,
    _lock: File,
}

impl Port {
    /// From below the range that the system hands to outgoing connections.
    pub fn reserve() -> Self {
        let reserve = |number| {
            let lock = File::create(env::temp_dir().join(format!("capmatch-test-port-{number}"))).ok()?;
            lock.try_lock().ok()?;
            let address = SocketAddr::from(([127, 0, 0, 1], number));
            TcpListener::bind(address).and_then(|_| UdpSocket::bind(address)).ok()?;
            Some(Self { address, _lock: lock })
        };
        (21_000..22_000).find_map(reserve).expect("a free port")
    }
}

/// Binds a reserved port. A socket that was just closed lives on in any child that another test is starting.
#[track_caller]
pub fn once_free<T>(mut bind: impl FnMut() -> io::Result<T>) -> T {
    wait_for("the port to be free", || bind().ok())
}
