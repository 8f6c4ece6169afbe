//! The demo's client processes and its scratch folder. Neither outlives the demo, however it ends.

use std::env;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Context;
use capmatch_coordinator::study::{Study, Term};
use capmatch_link::files;
use capmatch_simulations::Experiment;

use super::site;

pub struct Fleet(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    running: Mutex<Vec<(String, Child)>>,
}

impl Fleet {
    pub fn new() -> anyhow::Result<Self> {
        let scratch = tempfile::Builder::new().prefix(site::SCRATCH_PREFIX).tempdir();
        let folder = scratch.context("cannot make a temporary folder; set TMPDIR")?.keep();
        let fleet = Self(Arc::new(Shared { folder, running: Mutex::default() }));
        let shared = fleet.0.clone();
        // The lock stays taken, so that nothing more is launched before the process exits.
        capmatch_link::exit_on_signal(move || std::mem::forget(shared.clean_up()))?;
        Ok(fleet)
    }

    pub fn study_folder(&self) -> PathBuf {
        self.0.folder.join("study")
    }

    /// Gives a site what a real one has: an invitation, a policy, and windows without labels.
    pub fn launch(&self, experiment: &Experiment, client: usize, study: &Study) -> anyhow::Result<()> {
        let name = experiment.clients.name(client);
        let folder = self.0.folder.join(client.to_string());
        let mut running = self.0.running();
        let [state, data] = [site::STATE, site::DATA].map(|part| folder.join(part));
        files::create_folder(&state)?;
        files::create_folder(&data)?;
        files::write(&folder.join(site::INVITATION), study.invite(name, Term::days(1))?.to_string())?;
        experiment.policy().write(&state)?;
        for (place, wearer) in experiment.clients.wearers(client).iter().enumerate() {
            wearer.windows.save(site::wearer_file(&data, place))?;
        }

        let mut command = Command::new(env::current_exe().context("cannot find this program's own file")?);
        command
            .arg("demo-client")
            .arg(&folder)
            .env("NO_PROXY", "127.0.0.1")
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        // Outside the terminal's group, a client survives a signal to it for long enough to clean up.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        running.push((name.into(), command.spawn().with_context(|| format!("cannot start client {name}"))?));
        Ok(())
    }

    /// The clients that have failed since the last call.
    pub fn collect_stopped(&self) -> Vec<(String, ExitStatus)> {
        let mut stopped = Vec::new();
        self.0.running().retain_mut(|(name, child)| {
            let status = child.try_wait().ok().flatten();
            stopped.extend(status.filter(|status| !status.success()).map(|status| (name.clone(), status)));
            status.is_none()
        });
        stopped
    }

    pub fn running(&self) -> Vec<String> {
        self.0.running().iter().map(|(name, _)| name.clone()).collect()
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        drop(self.0.clean_up());
    }
}

impl Shared {
    fn clean_up(&self) -> MutexGuard<'_, Vec<(String, Child)>> {
        let mut running = self.running();
        running.iter_mut().for_each(|(_, child)| drop(child.kill()));
        running.drain(..).for_each(|(_, mut child)| drop(child.wait()));
        site::remove_scratch(&self.folder);
        running
    }

    fn running(&self) -> MutexGuard<'_, Vec<(String, Child)>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
