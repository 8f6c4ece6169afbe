//! The built commands, end to end. This library runs them; the tests are in `tests/`.

mod binaries;
mod finish;

pub use binaries::{capmatch, capmatch_client};
pub use finish::{Finish, Printed};
