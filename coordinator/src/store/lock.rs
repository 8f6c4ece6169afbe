//! One `serve` to a state folder.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::thread;
use std::time::Duration;

use super::StoreError;

/// Held while a coordinator runs. The system releases it when the process dies, however that happens.
#[derive(Debug)]
pub struct ServeLock {
    _file: File,
}

impl ServeLock {
    pub fn acquire(state: impl AsRef<Path>) -> Result<Self, StoreError> {
        let state = state.as_ref();
        let path = state.join(FILE_NAME);
        let failed = |cause| StoreError::File { path: path.clone(), cause };
        let file = File::options().create(true).append(true).open(&path).map_err(failed)?;
        // `is_held` takes the lock for an instant, which must not turn a coordinator away.
        for _ in 0..TRIES {
            match file.try_lock() {
                Ok(()) => return Ok(Self { _file: file }),
                Err(TryLockError::WouldBlock) => thread::sleep(PAUSE),
                Err(TryLockError::Error(cause)) => return Err(failed(cause)),
            }
        }
        Err(StoreError::AlreadyServed { state: state.into() })
    }

    /// Whether a coordinator is running on this state.
    pub(crate) fn is_held(state: impl AsRef<Path>) -> bool {
        File::open(state.as_ref().join(FILE_NAME))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}

const FILE_NAME: &str = "serve.lock";
const TRIES: u32 = 10;
const PAUSE: Duration = Duration::from_millis(50);
