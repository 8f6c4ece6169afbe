//! Files that people edit or that a crash may cut: a site's, a study's and a sweep's.

use std::sync::LazyLock;

use capmatch_client::membership::Membership;
use capmatch_client::site::Site;
use capmatch_coordinator::study::Study;
use capmatch_simulations::sweep::Sweep;

use crate::files::{folder_of, released};

/// The first byte picks the file that the rest replaces.
pub fn run(input: &[u8]) {
    let Some((choice, contents)) = input.split_first() else { return };
    let changed = NAMES[usize::from(*choice) % NAMES.len()];
    let files = NAMES.into_iter().zip(FILES.iter());
    let folder = folder_of(files.map(|(name, usual)| (name, if name == changed { contents } else { usual })));
    let path = |name| folder.path().join(name);
    match changed.split('/').next() {
        Some("north") => drop((Site::open(path("north")), Membership::load(&path("north")))),
        Some("private") => drop(Study::open(&path("private")).map(|study| study.config().effective_recipe())),
        // This would have the sweep read whichever path the input names.
        _ if contents.windows(4).any(|word| word.eq_ignore_ascii_case(b"each")) || contents.contains(&b'\\') => {}
        _ => drop(Sweep::read(&path(changed), None, &path("out")).map(|sweep| sweep.list())),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let sweep = include_bytes!("../../simulations/sweeps/no-harm.toml");
    let files = (0..).zip(FILES.iter().map(Vec::as_slice)).chain([(0, &sweep[..])]);
    files.map(|(choice, contents)| [&[choice], contents].concat()).collect()
}

static FILES: LazyLock<[Vec<u8>; 7]> = LazyLock::new(|| NAMES.map(released));

const NAMES: [&str; 7] = [
    "sweep.toml",
    "north/policy.toml",
    "north/ledger.json",
    "north/audit.jsonl",
    "north/membership.toml",
    "north/site.key",
    "private/study.toml",
];
