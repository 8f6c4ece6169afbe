//! Every method, and every kind of network that a model file can hold.

use crate::classifier::Loader;
use crate::{Entry, rivals};

/// In the order of `--help`.
pub static METHODS: &[Entry] = &[
    // The CapMatch paper
    Entry::of::<rivals::Supervised>(),
];

/// By the `architecture` in a file's metadata. The default network is not here, since `capmatch_learn` reads it.
pub(crate) static ARCHITECTURES: &[(&str, Loader)] = &[];
