//! Privacy accounting in zero-concentrated differential privacy (Bun and Steinke 2016).
//!
//! The noise is a sum of discrete Gaussians, for which Kairouz et al. 2021 prove the Rényi bound of the continuous
//! Gaussian but not its exact privacy curve. So epsilon comes from the Rényi bound, a few percent above that curve.
//! No credit is taken for sampling the cohort: the coordinator knows who took part.

use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

/// The (epsilon, delta) that a wearer may lose over a whole run, or over a site's lifetime.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedBudget")]
pub struct Budget {
    epsilon: f64,
    delta: f64,
}

impl Budget {
    pub fn new(epsilon: f64, delta: f64) -> Result<Self, BudgetError> {
        if !(SMALLEST_EPSILON..=LARGEST_EPSILON).contains(&epsilon) {
            return Err(BudgetError::Epsilon(epsilon));
        }
        Ok(Self { epsilon, delta: Self::check_delta(delta)? })
    }

    pub fn check_delta(delta: f64) -> Result<f64, BudgetError> {
        if delta > 0.0 && delta < 1.0 { Ok(delta) } else { Err(BudgetError::Delta(delta)) }
    }

    pub fn epsilon(self) -> f64 {
        self.epsilon
    }

    pub fn delta(self) -> f64 {
        self.delta
    }

    /// The largest spend of which `rounds`, added one by one, stay within the budget.
    pub fn per_round(self, rounds: u32) -> Spend {
        let total = bisect(-100.0, 20.0, |log_rho| self.allows(Spend(libm::exp(log_rho))));
        Spend(libm::exp(total) / f64::from(rounds.max(1)) * (1.0 - ROUNDING_MARGIN))
    }

    pub fn allows(self, total: Spend) -> bool {
        total.epsilon(self.delta) <= self.epsilon
    }
}

/// What noisy sums give away about one wearer: the rho of zCDP. Spends add up, across runs too.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Spend(f64);

impl Spend {
    pub fn new(rho: f64) -> Result<Self, BudgetError> {
        if rho.is_finite() && rho >= 0.0 { Ok(Self(rho)) } else { Err(BudgetError::Spend(rho)) }
    }

    /// The spend of `rounds` sums whose noise has `multiplier` times the clipping length as its deviation.
    pub fn of_noise(multiplier: f64, rounds: u32) -> Result<Self, BudgetError> {
        let rho = f64::from(rounds) / (2.0 * multiplier * multiplier);
        if multiplier > 0.0 && multiplier.is_finite() && rho.is_finite() {
            Ok(Self(rho))
        } else {
            Err(BudgetError::NoiseMultiplier(multiplier))
        }
    }

    pub fn rho(self) -> f64 {
        self.0
    }

    /// The noise multiplier of one sum that costs this much.
    pub fn noise_multiplier(self) -> f64 {
        (2.0 * self.0).sqrt().recip()
    }

    /// The conversion of Canonne, Kamath and Steinke 2020, at the best Rényi order. Every order gives a valid bound.
    pub fn epsilon(self, delta: f64) -> f64 {
        if self.0 == 0.0 {
            return 0.0;
        }
        // With order = 1 + excess, the bound's slope has the sign of rho * excess^2 + ln(order) + ln(delta).
        let log_delta = libm::log(delta);
        let excess = libm::exp(bisect(-400.0, 400.0, |log_excess| {
            let excess = libm::exp(log_excess);
            self.0 * excess * excess + libm::log1p(excess) + log_delta < 0.0
        }));
        let bound = self.0 * (1.0 + excess) - libm::log1p(excess.recip()) - (log_delta + libm::log1p(excess)) / excess;
        if bound.is_nan() { f64::INFINITY } else { bound.max(0.0) }
    }
}

impl Add for Spend {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sum for Spend {
    fn sum<I: Iterator<Item = Self>>(spends: I) -> Self {
        spends.fold(Self::default(), Add::add)
    }
}

impl TryFrom<f64> for Spend {
    type Error = BudgetError;

    fn try_from(rho: f64) -> Result<Self, BudgetError> {
        Self::new(rho)
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BudgetError {
    #[error("epsilon must be between {SMALLEST_EPSILON} and {LARGEST_EPSILON}, not {0:?}; 1 to 8 is usual")]
    Epsilon(f64),
    #[error("delta must be above 0 and below 1, not {0:?}; 1e-5 is usual")]
    Delta(f64),
    #[error("the noise multiplier must be a positive number that is not vanishingly small, not {0:?}")]
    NoiseMultiplier(f64),
    #[error("a privacy spend must be a finite number of at least 0, not {0:?}")]
    Spend(f64),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a budget such as { epsilon = 8.0, delta = 1e-5 }")]
struct UncheckedBudget {
    epsilon: f64,
    delta: f64,
}

impl TryFrom<UncheckedBudget> for Budget {
    type Error = BudgetError;

    fn try_from(budget: UncheckedBudget) -> Result<Self, BudgetError> {
        Self::new(budget.epsilon, budget.delta)
    }
}

/// The largest point of `low..high` at which `holds` is true, given that it is true up to a point and false after.
fn bisect(mut low: f64, mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..60 {
        let middle = low.midpoint(high);
        if holds(middle) { low = middle } else { high = middle }
    }
    low
}

const SMALLEST_EPSILON: f64 = 0.001;
const LARGEST_EPSILON: f64 = 1000.0;
/// Covers the floating-point error of adding a million spends.
const ROUNDING_MARGIN: f64 = 1e-9;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn epsilon_lies_between_the_exact_and_the_renyi_values_of_dp_accounting() {
        // Google's dp-accounting 0.6.0: multiplier, rounds, delta, its PLD accountant, its RDP accountant.
        for (multiplier, rounds, delta, exact, renyi) in [
            (0.6, 1, 1e-5, 8.0037, 8.6033),
            (1.0, 1, 1e-5, 4.3772, 4.7285),
            (2.0, 10, 1e-5, 7.5113, 8.0794),
            (8.0, 40, 1e-6, 3.7472, 4.0104),
            (30.0, 100, 1e-6, 1.448, 1.5577),
        ] {
            let epsilon = Spend::of_noise(multiplier, rounds).unwrap().epsilon(delta);
            assert!(epsilon >= exact && (epsilon / renyi - 1.0).abs() < 0.002, "{epsilon} against {renyi}");
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert!(Budget::new(bad, 1e-5).is_err() && Budget::new(1.0, bad).is_err());
            assert!(Spend::of_noise(bad, 1).is_err());
        }
        assert!(Budget::new(1.0, 1.0).is_err() && Spend::new(-1e-9).is_err() && Spend::of_noise(1e-200, 1).is_err());
        assert_eq!(Spend::of_noise(1.0, 0).unwrap().epsilon(1e-5), 0.0);
        assert_eq!(Spend::new(1.0).unwrap().epsilon(f64::NAN), f64::INFINITY);
    }

    /// The exact privacy curve of the Gaussian mechanism (Balle and Wang 2018).
    fn exact_delta(multiplier: f64, epsilon: f64) -> f64 {
        let below = |x: f64| libm::erfc(-x / 2f64.sqrt()) / 2.0;
        let (half, shift) = (0.5 / multiplier, epsilon * multiplier);
        below(half - shift) - epsilon.exp() * below(-half - shift)
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(64))]

        #[test]
        fn epsilon_is_never_below_the_exact_value(multiplier in 0.2..200.0, log_delta in -25.0..-2.0f64) {
            let epsilon = Spend::of_noise(multiplier, 1).unwrap().epsilon(log_delta.exp());
            prop_assert!(exact_delta(multiplier, epsilon) <= log_delta.exp());
        }

        #[test]
        fn the_planned_rounds_use_the_budget_and_one_more_would_pass_it(
            log_epsilon in -6.9..6.9f64, log_delta in -40.0..-2.0f64, rounds in 1..2000u32,
        ) {
            let budget = Budget::new(log_epsilon.exp(), log_delta.exp()).unwrap();
            let each = budget.per_round(rounds);
            let total: Spend = (0..rounds).map(|_| each).sum();
            prop_assert!(budget.allows(total) && !budget.allows(total + each));
            prop_assert!(total.epsilon(budget.delta()) > 0.9999 * budget.epsilon());
        }
    }
}
