//! Stops on Ctrl-C or SIGTERM, even as the first process of a container, which ignores both by default.

use std::{io, process, thread};

/// Runs `clean_up` and exits with the shell's code for the signal. State on disk is whole at any instant.
pub fn exit_on_signal(clean_up: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let signal = runtime.block_on(async { listen() })?;
    thread::Builder::new().name("signals".into()).spawn(move || {
        let number = runtime.block_on(signal);
        clean_up();
        process::exit(128 + number)
    })?;
    Ok(())
}

#[cfg(unix)]
fn listen() -> io::Result<impl Future<Output = i32> + Send> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => SignalKind::interrupt().as_raw_value(),
            _ = terminate.recv() => SignalKind::terminate().as_raw_value(),
        }
    })
}

#[cfg(windows)]
fn listen() -> io::Result<impl Future<Output = i32> + Send> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { interrupt.recv().await.map_or(0, |()| 2) })
}
