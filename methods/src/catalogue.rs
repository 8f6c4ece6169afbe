//! Every method, and every kind of network that a model file can hold.

use crate::classifier::Loader;
use crate::{Entry, capmatch_paper, convolutional, rivals};

/// In the order of `--help`.
pub static METHODS: &[Entry] = &[
    // The CapMatch paper
    Entry::of::<capmatch_paper::CapmatchPaper>(),
    Entry::of::<rivals::Supervised>(),
    Entry::of::<rivals::PseudoLabel>(),
    Entry::of::<rivals::SelfTraining>(),
    Entry::of::<rivals::FixMatch>(),
    Entry::of::<rivals::FlexMatch>(),
    Entry::of::<rivals::MixMatch>(),
    Entry::of::<rivals::Uda>(),
    // The ladder paper
    Entry::of::<convolutional::Ladder>(),
    Entry::of::<convolutional::EncoderDecoder>(),
    Entry::of::<convolutional::Pretrained>(),
    Entry::of::<convolutional::Cnn>(),
    Entry::of::<convolutional::Logistic>(),
    // The auto-encoder paper, and SHARE
    Entry::of::<convolutional::Vae>(),
    Entry::of::<convolutional::Share>(),
];

/// By the `architecture` in a file's metadata. The default network is not here, since `capmatch_learn` reads it.
pub(crate) static ARCHITECTURES: &[(&str, Loader)] = &[
    (capmatch_paper::ARCHITECTURE, capmatch_paper::load),
    convolutional::CNN_FILE,
    convolutional::LOGISTIC_FILE,
    convolutional::VAE_FILE,
    convolutional::SHARE_FILE,
    convolutional::SHARE_WITHOUT_DECODER_FILE,
];
