//! The built commands, end to end. This library runs them; the tests are in `tests/`.

mod binaries;
mod finish;
mod help;
mod namespace;
mod port;
pub mod round;
mod running;
mod study;

pub use binaries::{capmatch, capmatch_client};
pub use finish::{Finish, Printed};
pub use help::helps;
pub use namespace::in_namespaces_of_its_own;
pub use port::{Port, once_free};
pub use running::{Running, signal, wait_for};
pub use study::{TestStudy, record};
