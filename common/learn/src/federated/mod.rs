//! What teacher and student share: the recipe, the lesson, the feature bank and a client's contribution.

mod archive;
mod bank;
mod contribution;
mod discriminant;
mod draft;
mod familiarity;
mod labelling;
mod lesson;
mod moments;
mod private;
mod recipe;
mod succession;

pub use archive::{Archive, ArchiveWriter};
pub use bank::Bank;
pub use contribution::{Contribution, Layout, Tally};
pub use discriminant::Discriminant;
pub use draft::{BATCH_SIZE, Draft};
pub use familiarity::Familiarity;
pub use labelling::{PseudoLabels, likeliest};
pub use lesson::Lesson;
pub use moments::{Moments, capped_weights};
pub use private::{Corrector, Directions, PrivateExchange};
pub use recipe::{Exchange, Part, Recipe};
pub use succession::{Succession, softmax};

#[derive(Debug, thiserror::Error)]
pub enum MethodError {
    #[error("{setting} is {value}: choose a number from {least} to {most}")]
    Setting { setting: &'static str, value: u32, least: u32, most: u32 },
    #[error("the private exchange is chosen by a privacy budget: set epsilon, and neither `exchange` nor `private`")]
    Private,
    #[error("the {what} is damaged: {cause}")]
    Damaged { what: &'static str, cause: String },
    #[error("the {what} has format {found}, and this release reads up to {newest}: upgrade capmatch")]
    Newer { what: &'static str, found: u32, newest: u32 },
    #[error(
        "the study learns {expected}, but the labelled data now has {found}: keep the classes, or start a new study"
    )]
    OtherClasses { expected: String, found: String },
    #[error("training gave a model that is not finite: check the labelled recordings with `capmatch inspect`")]
    Diverged,
    #[error(transparent)]
    Learn(#[from] crate::Error),
}
