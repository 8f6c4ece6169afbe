//! Job descriptions that run each of a sweep's tasks under a cluster's own scheduler.

use std::path::{Path, PathBuf, absolute};

use askama::Template;
use sha2::{Digest, Sha256};

use super::Sweep;
use crate::Error;

/// A job array. Nodes must see the program, the sweep file, the data and the output at this machine's paths.
pub struct Slurm<'a> {
    pub program: &'a Path,
    pub data_root: Option<&'a Path>,
    pub threads: usize,
}

/// An Indexed Job. The data root and the output are paths inside the volume.
pub struct Kubernetes<'a> {
    pub image: &'a str,
    pub volume_claim: &'a str,
    pub data_root: Option<&'a Path>,
    pub threads: usize,
}

impl Slurm<'_> {
    pub fn script(&self, sweep: &Sweep) -> Result<String, Error> {
        let word = |path: &Path| Ok::<_, Error>(shell_word(text(&absolute(path).map_err(Error::at(path))?)?));
        let script = SlurmScript {
            name: job_name(sweep),
            last_task: sweep.tasks.len() - 1,
            threads: self.threads,
            program: word(self.program)?,
            file: word(&sweep.path)?,
            out: word(&sweep.out)?,
            data_root: self.data_root.map(word).transpose()?,
        };
        Ok(script.render().expect("the script is written to memory"))
    }
}

impl Kubernetes<'_> {
    pub fn manifest(&self, sweep: &Sweep) -> Result<String, Error> {
        let argument = |path: &Path| {
            let inside: PathBuf = Path::new(VOLUME).join(path.strip_prefix("/").unwrap_or(path));
            // Kubernetes would replace `$(NAME)`.
            Ok::<_, Error>(yaml_string(&text(&inside)?.replace('$', "$$")))
        };
        let manifest = KubernetesManifest {
            name: job_name(sweep),
            file: yaml_string(&sweep.text),
            tasks: sweep.tasks.len(),
            threads: self.threads,
            image: yaml_string(self.image),
            volume_claim: yaml_string(self.volume_claim),
            out: argument(&sweep.out)?,
            data_root: argument(self.data_root.unwrap_or(Path::new("")))?,
        };
        Ok(manifest.render().expect("the manifest is written to memory"))
    }
}

#[derive(Template)]
#[template(path = "slurm.txt")]
struct SlurmScript {
    name: String,
    last_task: usize,
    threads: usize,
    program: String,
    file: String,
    out: String,
    data_root: Option<String>,
}

#[derive(Template)]
#[template(path = "kubernetes.yml")]
struct KubernetesManifest {
    name: String,
    file: String,
    tasks: usize,
    threads: usize,
    image: String,
    volume_claim: String,
    out: String,
    data_root: String,
}

/// A DNS label. A Job cannot be edited, so a changed file gets another name.
fn job_name(sweep: &Sweep) -> String {
    let stem = sweep.path.file_stem().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let stem: String =
        stem.chars().take(30).map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '-' }).collect();
    let digest = Sha256::digest(&sweep.text);
    format!("capmatch-{stem}-{:02x}{:02x}{:02x}", digest[0], digest[1], digest[2])
}

fn text(path: &Path) -> Result<&str, Error> {
    path.to_str()
        .ok_or_else(|| Error::Unreadable { path: path.into(), reason: "a job needs paths in UTF-8; rename it".into() })
}

/// Quotes a word for a POSIX shell, if it needs it.
pub fn shell_word(text: &str) -> String {
    let plain =
        !text.is_empty() && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_./:,=+".contains(letter));
    if plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// A JSON string is a YAML string too.
fn yaml_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

const VOLUME: &str = "/volume";
