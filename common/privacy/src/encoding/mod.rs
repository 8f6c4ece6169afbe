//! From a contribution to a vector of integers, and from a sum of such vectors back to numbers.
//!
//! Each site keeps to its share of the ring, so that no sum of the cohort wraps around. Integer sums are the same in
//! any order, masked or not.

mod noisy;
mod rotation;
mod statistics;
#[cfg(test)]
mod tests;
mod update;

use rand::rngs::ChaCha8Rng;
use rand::{CryptoRng, SeedableRng};

use self::noisy::NoisyCode;
use self::statistics::StatisticsCode;
use self::update::UpdateCode;
use crate::{LARGEST_COHORT, Ring, Spend, WrongLength, fewest_honest};

/// The sizes and limits of one site's contribution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub statistics: usize,
    /// No statistic is larger in magnitude.
    pub statistics_bound: f32,
    pub update: usize,
    /// A longer update is scaled down to this Euclidean length.
    pub update_norm: f32,
}

/// What the sites of one attempt and its coordinator agree on. Building it checks the headroom.
#[derive(Clone, Debug)]
pub struct Encoding {
    cohort: usize,
    code: Code,
}

impl Encoding {
    /// Without noise. All parties need the same `rotation_seed`, which is no secret.
    pub fn new(shape: Shape, cohort: usize, rotation_seed: u64) -> Result<Self, EncodingError> {
        check_size(shape.statistics.saturating_add(shape.update), MOST_VALUES, cohort)?;
        let statistics = StatisticsCode::new(shape.statistics, shape.statistics_bound, cohort)?;
        let update = UpdateCode::new(shape.update, shape.update_norm, cohort, rotation_seed)?;
        Ok(Self { cohort, code: Code::Plain { statistics, update } })
    }

    /// With each wearer's `length` values clipped to Euclidean length 1, and noise at which a sum costs `spend`.
    pub fn private(length: usize, cohort: usize, spend: Spend) -> Result<Self, EncodingError> {
        check_size(length, MOST_NOISY_VALUES, cohort)?;
        Ok(Self { cohort, code: Code::Noisy(NoisyCode::new(length, cohort, spend)?) })
    }

    pub fn ring(&self) -> Ring {
        match &self.code {
            Code::Plain { statistics, update } => Ring { shorts: update.len(), ..statistics.ring() },
            Code::Noisy(code) => code.ring(),
        }
    }

    /// A sum of fewer sites lacks some of the noise that was accounted for, and must stay masked.
    pub fn fewest_contributors(&self) -> usize {
        match self.code {
            Code::Plain { .. } => 1,
            Code::Noisy(_) => fewest_honest(self.cohort),
        }
    }

    /// One site's upload, before masking. In a private encoding `statistics` holds one row per wearer, and only then
    /// is `noise` read.
    pub fn encode(
        &self,
        statistics: &[f32],
        update: &[f32],
        rounding_seed: u64,
        noise: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, EncodingError> {
        let mut vector = Vec::with_capacity(self.ring().bytes());
        match &self.code {
            Code::Plain { statistics: statistics_code, update: update_code } => {
                let mut rounding = ChaCha8Rng::seed_from_u64(rounding_seed);
                statistics_code.encode(statistics, &mut rounding, &mut vector)?;
                update_code.encode(update, &mut rounding, &mut vector)?;
            }
            Code::Noisy(code) => {
                check_count("update", 0, update.len())?;
                code.encode(statistics, noise, &mut vector)?;
            }
        }
        Ok(vector)
    }

    /// The summed statistics and the summed update.
    pub fn decode(&self, sum: &[u8], contributors: usize) -> Result<(Vec<f32>, Vec<f32>), EncodingError> {
        self.ring().check(sum)?;
        let (fewest, most) = (self.fewest_contributors(), self.cohort);
        if !(fewest..=most).contains(&contributors) {
            return Err(EncodingError::Contributors { fewest, most, actual: contributors });
        }
        match &self.code {
            Code::Plain { statistics, update } => {
                let (head, tail) = sum.split_at(statistics.ring().bytes());
                Ok((statistics.decode(head, contributors)?, update.decode(tail, contributors)?))
            }
            Code::Noisy(code) => Ok((code.decode(sum, contributors)?, Vec::new())),
        }
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum EncodingError {
    #[error("a sum takes 1 to {LARGEST_COHORT} sites, not {0}; sample a smaller cohort")]
    Cohort(usize),
    #[error("a contribution takes 1 to {most} values, not {actual}")]
    Size { most: usize, actual: usize },
    #[error("the limit on the {part} must be a positive number, not {limit:?}")]
    Limit { part: &'static str, limit: f32 },
    #[error(
        "statistics of up to {bound:e} from each of {cohort} sites would overflow the sum; sample a smaller cohort"
    )]
    Overflow { bound: f32, cohort: usize },
    #[error("a noise multiplier of {0:.3e} is outside what the integers of a sum can hold; change epsilon")]
    Noise(f64),
    #[error("the {part} must have {expected} values, not {actual}")]
    Count { part: &'static str, expected: usize, actual: usize },
    #[error("a site may hold {most} wearers under differential privacy, not {actual}")]
    Wearers { most: usize, actual: usize },
    #[error("a value of the {part} is not a number or is past its limit")]
    Value { part: &'static str },
    #[error("a sum needs {fewest} to {most} contributors, not {actual}")]
    Contributors { fewest: usize, most: usize, actual: usize },
    #[error("the sum is larger than its contributors could have made it, so one of them sent nonsense")]
    Impossible,
    #[error(transparent)]
    Length(#[from] WrongLength),
}

#[derive(Clone, Debug)]
enum Code {
    Plain { statistics: StatisticsCode, update: UpdateCode },
    Noisy(NoisyCode),
}

fn check_size(values: usize, most: usize, cohort: usize) -> Result<(), EncodingError> {
    if !(1..=LARGEST_COHORT).contains(&cohort) {
        return Err(EncodingError::Cohort(cohort));
    }
    if (1..=most).contains(&values) { Ok(()) } else { Err(EncodingError::Size { most, actual: values }) }
}

fn check_count(part: &'static str, expected: usize, actual: usize) -> Result<(), EncodingError> {
    if actual == expected { Ok(()) } else { Err(EncodingError::Count { part, expected, actual }) }
}

/// The limit of a part that has no values does not matter.
fn check_limit(part: &'static str, length: usize, limit: f32) -> Result<f32, EncodingError> {
    match length {
        0 => Ok(1.0),
        _ if limit.is_finite() && limit >= SMALLEST_LIMIT => Ok(limit),
        _ => Err(EncodingError::Limit { part, limit }),
    }
}

/// Scales summed integers back, refusing any that `contributors` sites of at most `levels` each cannot reach.
fn scale_back(
    integers: impl Iterator<Item = i64> + Clone,
    levels: i64,
    contributors: usize,
    step: f64,
) -> Result<Vec<f32>, EncodingError> {
    let largest = integers.clone().map(i64::unsigned_abs).max().unwrap_or(0);
    if largest > levels.unsigned_abs() * contributors as u64 {
        return Err(EncodingError::Impossible);
    }
    Ok(integers.map(|integer| (integer as f64 * step) as f32).collect())
}

fn longs(bytes: &[u8]) -> impl Iterator<Item = i64> + Clone {
    bytes.as_chunks().0.iter().map(|&long| i64::from_le_bytes(long))
}

/// A plan comes from the coordinator, so these cap the memory and the time that it can ask of a site.
const MOST_VALUES: usize = 1 << 27;
const MOST_NOISY_VALUES: usize = 1 << 17;
const SMALLEST_LIMIT: f32 = 1e-12;
