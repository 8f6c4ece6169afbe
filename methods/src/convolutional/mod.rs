//! The methods of the ladder, auto-encoder and label-name papers, which learn from raw windows.

mod cnn;
mod descent;
mod encoder_decoder;
mod feed;
mod kernels;
mod ladder;
mod logistic;
mod mirror;
mod network;
mod pretrained;
mod share;
mod stack;
#[cfg(test)]
mod tests;
mod vae;
mod weights;

pub(crate) use cnn::Cnn;
pub(crate) use encoder_decoder::EncoderDecoder;
pub(crate) use ladder::Ladder;
pub(crate) use logistic::Logistic;
pub(crate) use pretrained::Pretrained;
pub(crate) use share::Share;
pub(crate) use vae::Vae;

use crate::classifier::Loader;

/// The line of the catalogue that reads a design's files.
macro_rules! file_of {
    ($design:path) => {
        ($design.name, |stored, classes, format| $design.load(stored, classes, format))
    };
}

pub(crate) static CNN_FILE: (&str, Loader) = file_of!(cnn::CNN);
pub(crate) static LOGISTIC_FILE: (&str, Loader) = file_of!(logistic::LOGISTIC);
pub(crate) static VAE_FILE: (&str, Loader) = file_of!(vae::VAE_CLASSIFIER);
pub(crate) static SHARE_FILE: (&str, Loader) = share::SHARE;
pub(crate) static SHARE_WITHOUT_DECODER_FILE: (&str, Loader) = file_of!(share::SHARE_WITHOUT_DECODER);
