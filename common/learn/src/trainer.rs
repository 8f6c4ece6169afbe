//! Gradient descent on a network, on any device.

use capmatch_kernels::Instructions;
use capmatch_kernels::dropout::Dropout;
use capmatch_kernels::layout::{CLASS_SIZE, TOKENS, WIDTHS};
use rand::Rng;

use crate::error::{check_finite, check_size};
use crate::fused::FusedTrainer;
use crate::optimiser::OptimiserState;
use crate::plain::PlainTrainer;
use crate::{Architecture, Batch, Device, Error, Guidance, Losses, Network, Optimiser, Result};

pub struct Trainer {
    architecture: Architecture,
    optimiser: Optimiser,
    backend: Box<dyn Backend>,
}

impl Trainer {
    pub fn new(network: Network, optimiser: Optimiser, device: Device) -> Result<Self> {
        match device {
            Device::Cpu => Self::on_cpu(network, optimiser),
            Device::Plain | Device::Cuda(_) => {
                Self::with_backend(&network, optimiser, |state| PlainTrainer::new(&network, state, device.open()?))
            }
        }
    }

    /// The same as [`Device::Cpu`]. A program that calls only this links none of candle's operations.
    pub fn on_cpu(network: Network, optimiser: Optimiser) -> Result<Self> {
        Self::with_backend(&network, optimiser, |state| Ok(FusedTrainer::new(&network, state, Instructions::best())))
    }

    fn with_backend<B: Backend + 'static>(
        network: &Network,
        optimiser: Optimiser,
        backend: impl FnOnce(OptimiserState) -> Result<B>,
    ) -> Result<Self> {
        let architecture = network.architecture();
        Network::check_classes(architecture.classes)?;
        let backend = Box::new(backend(OptimiserState::new(optimiser, architecture.parameter_count()))?);
        Ok(Self { architecture, optimiser, backend })
    }

    /// One step, which draws one `u64` for its dropout. After an error the weights are as they were.
    pub fn step(&mut self, batch: &Batch, learning_rate: f32, rng: &mut impl Rng) -> Result<Losses> {
        let batch = checked(*batch, self.architecture)?;
        check_finite("training settings", &[learning_rate])?;
        self.backend.step(&batch, Dropout { seed: rng.next_u64() }, self.optimiser, learning_rate)
    }

    pub fn network(&self) -> Result<Network> {
        Network::from_parameters(self.architecture, self.backend.parameters()?)
    }

    /// Versioned bytes that [`Self::restore_optimiser`] takes on any device.
    pub fn optimiser_state(&self) -> Result<Vec<u8>> {
        Ok(self.backend.state()?.to_bytes())
    }

    pub fn restore_optimiser(&mut self, bytes: &[u8]) -> Result<()> {
        self.backend.set_state(OptimiserState::from_bytes(bytes, self.optimiser, self.architecture.parameter_count())?)
    }
}

/// Holds the weights and the optimiser's state where the arithmetic runs. Its inputs are already checked.
pub(crate) trait Backend: Send + Sync {
    fn step(&mut self, batch: &Batch, dropout: Dropout, optimiser: Optimiser, learning_rate: f32) -> Result<Losses>;
    fn parameters(&self) -> Result<Vec<f32>>;
    fn state(&self) -> Result<OptimiserState>;
    fn set_state(&mut self, state: OptimiserState) -> Result<()>;
}

/// The batch, less any guidance that covers no row.
fn checked(mut batch: Batch<'_>, architecture: Architecture) -> Result<Batch<'_>> {
    let rows = batch.weights.len();
    if rows == 0 {
        return Err(Error::EmptyBatch);
    }
    check_size("descriptors in the batch", rows * architecture.inputs, batch.rows.len())?;
    check_size("targets in the batch", rows * architecture.classes, batch.targets.len())?;
    check_finite("batch's descriptors", batch.rows)?;
    batch.guidance = batch.guidance.filter(|guidance| guidance.teacher.rows() > 0);
    if let Some(Guidance { teacher, .. }) = batch.guidance {
        let guided = teacher.rows().min(rows);
        for (block, width) in teacher.blocks.iter().zip(WIDTHS) {
            check_size("teacher's features", guided * TOKENS * width, block.len())?;
        }
        check_size("teacher's capsule values", guided * architecture.classes * CLASS_SIZE, teacher.capsules.len())?;
    }
    Ok(batch)
}
