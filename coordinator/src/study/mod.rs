//! A study's state folder, and what can be done with it whether or not a coordinator is running.

mod config;
mod data;
mod error;
mod status;
mod term;

use std::fs;
use std::path::{Path, PathBuf};

use capmatch_learn::Model;
use capmatch_link::{Authority, Invitation, files, hexadecimal, unix_now};

pub use config::Config;
pub use data::{Reading, StudyData};
pub use error::StudyError;
pub(crate) use status::Notice;
pub use status::{ClientStatus, StudyStatus};
pub use term::Term;

use crate::store::Store;

pub struct Study {
    folder: PathBuf,
    config: Config,
    store: Store,
}

impl Study {
    /// Makes the settings, the authority and the store: all of them or none.
    pub fn create(folder: &Path, config: &Config) -> Result<Self, StudyError> {
        config.check().map_err(StudyError::Setting)?;
        let authority = Authority::generate()?;
        fill(folder, config.commented(), &authority, |store| Store::create(store).map(drop))?;
        Self::open(folder)
    }

    pub fn open(folder: &Path) -> Result<Self, StudyError> {
        Ok(Self { folder: folder.into(), config: Config::read(&settings_in(folder)?)?, store: open_store(folder)? })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn settings_file(&self) -> PathBuf {
        self.folder.join(SETTINGS_FILE)
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Whether `file` is one without which the study is lost.
    pub fn owns(&self, file: &Path) -> bool {
        let file = file.canonicalize().ok();
        file.is_some() && parts(&self.folder).any(|part| part.canonicalize().ok() == file)
    }

    /// Whoever uses it becomes `site`, in place of any key that had the name.
    pub fn invite(&self, site: &str, term: Term) -> Result<Invitation, StudyError> {
        let expires = unix_now() + term.seconds();
        let invitation = Authority::load(&self.folder)?.invite(site, self.config.network.address()?, expires)?;
        self.store.add_invitation(site, &invitation.credentials.key.public(), expires)?;
        Ok(invitation)
    }

    /// A running coordinator cuts the site's connections within a second. A mistake in the settings is no hindrance.
    pub fn revoke(folder: &Path, site: &str) -> Result<(), StudyError> {
        settings_in(folder)?;
        Ok(open_store(folder)?.revoke(site, unix_now())?)
    }

    /// The model after a round, by default the last that was committed.
    pub fn model(&self, round: Option<u32>) -> Result<Model, StudyError> {
        Ok(Model::from_bytes(&self.store.model(round)?)?)
    }

    /// Copies the study, as it is at one instant, into a folder that can be served in its place.
    pub fn back_up(&self, destination: &Path) -> Result<(), StudyError> {
        let (settings, authority) = (files::read(&self.settings_file())?, Authority::load(&self.folder)?);
        fill(destination, settings, &authority, |store| self.store.back_up(store))
    }

    /// Names the run in every message, so that no other study's can be mistaken for it.
    pub(crate) fn run_name(&self) -> Result<String, StudyError> {
        Ok(hexadecimal(&Authority::load(&self.folder)?.public_key()[..8]))
    }
}

fn settings_in(folder: &Path) -> Result<PathBuf, StudyError> {
    let settings = folder.join(SETTINGS_FILE);
    match settings.try_exists() {
        Ok(false) => Err(StudyError::NoStudy { folder: folder.into() }),
        _ => Ok(settings),
    }
}

pub(crate) fn open_store(folder: &Path) -> Result<Store, StudyError> {
    Ok(Store::open(folder.join(STORE_FILE))?)
}

/// The settings come last, as they are what makes a folder a study.
fn fill(
    folder: &Path,
    settings: String,
    authority: &Authority,
    make_store: impl FnOnce(&Path) -> Result<(), crate::store::StoreError>,
) -> Result<(), StudyError> {
    if let Some(file) = parts(folder).find(|file| file.exists()) {
        return Err(StudyError::Taken { file });
    }
    files::create_folder(folder)?;
    make_store(&folder.join(STORE_FILE))?;
    let written = authority.save(folder).and_then(|()| files::write(&folder.join(SETTINGS_FILE), settings));
    if written.is_err() {
        parts(folder).for_each(|file| drop(fs::remove_file(file)));
    }
    Ok(written?)
}

fn parts(folder: &Path) -> impl Iterator<Item = PathBuf> {
    [SETTINGS_FILE, STORE_FILE].into_iter().chain(Authority::FILES).map(|name| folder.join(name))
}

const SETTINGS_FILE: &str = "study.toml";
const STORE_FILE: &str = "study.db";
