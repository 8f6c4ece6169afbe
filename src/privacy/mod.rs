//! Commands that account for privacy.

mod account;
mod leak;

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "parsed once")]
pub enum Command {
    /// Work out the epsilon that noise gives, or the noise that an epsilon needs
    Privacy(account::Options),
    /// Measure in simulation how well the bank and the model tell whether a client took part
    #[command(after_help = "Example: capmatch leak --data uci-har.zip --labelled-wearers 22,27 --epsilon 8")]
    Leak(leak::Options),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Privacy(options) => options.run(),
            Self::Leak(options) => options.run(),
        }
    }
}
