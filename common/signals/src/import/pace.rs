//! How fast a list of times advances.

use crate::Fault;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    /// From one sample to the next on average, gaps left out.
    pub step: f64,
    /// The clock's resolution, if it is so coarse that several samples share each reading.
    pub tick: Option<f64>,
}

impl Pace {
    /// None if the times never advance.
    pub fn of(times: &[f64]) -> Result<Option<Self>, Fault> {
        let steps = || times.windows(2).map(|pair| pair[1] - pair[0]);
        let mut forward: Vec<f64> = steps().filter(|&step| step > 0.0).collect();
        if steps().filter(|&step| step < 0.0).count() > 2 * forward.len() + 1 {
            return Err(Fault::NewestFirst);
        }
        let Some(usual) = median(&mut forward) else { return Ok(None) };
        let mut shared: Vec<f64> = times.chunk_by(|a, b| a == b).map(|run| run.len() as f64).collect();
        if let Some(shared) = median(&mut shared).filter(|&shared| shared >= 3.0) {
            return Ok(Some(Self { step: usual / shared, tick: Some(usual) }));
        }
        // Samples that arrive in bursts have a tiny median step, so gaps are judged by the long steps.
        let longest = 5.0 * forward[forward.len() * 19 / 20].min(50.0 * usual);
        forward.retain(|&step| step <= longest);
        Ok(Some(Self { step: forward.iter().sum::<f64>() / forward.len() as f64, tick: None }))
    }
}

/// Sorts `values`.
pub fn median(values: &mut [f64]) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}
