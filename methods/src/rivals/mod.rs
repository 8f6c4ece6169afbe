//! The methods that the CapMatch paper compares itself with, on the default network and its margin loss.

mod fixmatch;
mod flexmatch;
mod mixmatch;
mod pseudo_label;
mod self_training;
mod supervised;
mod training;
mod uda;

pub(crate) use fixmatch::FixMatch;
pub(crate) use flexmatch::FlexMatch;
pub(crate) use mixmatch::MixMatch;
pub(crate) use pseudo_label::PseudoLabel;
pub(crate) use self_training::SelfTraining;
pub(crate) use supervised::Supervised;
pub(crate) use uda::Uda;
