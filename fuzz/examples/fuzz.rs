//! The target that `FUZZ_TARGET` names, under libFuzzer. `.ci/fuzz` builds and runs it.

#![no_main]

use std::env;
use std::path::Path;
use std::sync::LazyLock;

use capmatch_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    let Some(target) = TARGETS.iter().find(|target| target.name == name) else {
        TARGETS.iter().for_each(|target| println!("{}", target.name));
        std::process::exit(i32::from(!name.is_empty()));
    };
    if let Some(corpus) = env::var_os("FUZZ_CORPUS") {
        target.sow(Path::new(&corpus));
    }
    target
});

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&TARGET); }, |input: &[u8]| (TARGET.run)(input));
