//! Which of a wearer's windows are alike, so that what is known of one tells about others.

use std::ops::Range;

use rayon::prelude::*;

/// For each window, those nearest to it in descriptors or in time. A link goes both ways.
pub struct Neighbours(Vec<Vec<usize>>);

impl Neighbours {
    /// `rows` is `[window, width]`.
    pub fn find(rows: &[f32], width: usize, chains: &[Range<usize>]) -> Self {
        let nearest = |(window, row): (usize, &[f32])| -> Vec<(usize, usize)> {
            let others = rows.chunks_exact(width).enumerate().filter(|&(other, _)| other != window);
            let mut others: Vec<_> = others.map(|(other, theirs)| (squared_distance(row, theirs), other)).collect();
            if others.len() > NEAREST {
                others.select_nth_unstable_by(NEAREST, |a, b| a.0.total_cmp(&b.0));
            }
            others.iter().take(NEAREST).map(|&(_, other)| (window, other)).collect()
        };
        let alike: Vec<_> = rows.par_chunks_exact(width).enumerate().flat_map_iter(nearest).collect();
        let in_time = chains.iter().flat_map(|chain| (chain.start + 1..chain.end).map(|window| (window - 1, window)));
        let mut links = vec![Vec::new(); rows.len() / width];
        for (one, other) in alike.into_iter().chain(in_time) {
            links[one].push(other);
            links[other].push(one);
        }
        Self(links)
    }

    /// How strongly each window is tied to the `sources`, from 0 to 1: the chance that a walk along links, which
    /// tires at each step, reaches one before it reaches any of the `barriers`.
    pub fn ties(&self, sources: &[usize], barriers: &[usize]) -> Vec<f32> {
        let mut ties = vec![0.0; self.0.len()];
        for _ in 0..LONGEST_WALK {
            let step = |links: &Vec<usize>| {
                GOES_ON * links.iter().map(|&other| ties[other]).sum::<f32>() / links.len().max(1) as f32
            };
            ties = self.0.iter().map(step).collect();
            barriers.iter().for_each(|&window| ties[window] = 0.0);
            sources.iter().for_each(|&window| ties[window] = 1.0);
        }
        ties
    }
}

/// Summed in lanes, so that it vectorises.
fn squared_distance(one: &[f32], other: &[f32]) -> f32 {
    let ((one, one_rest), (other, other_rest)) = (one.as_chunks::<8>(), other.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (one, other) in one.iter().zip(other) {
        lanes = std::array::from_fn(|lane| lanes[lane] + (one[lane] - other[lane]) * (one[lane] - other[lane]));
    }
    one_rest.iter().zip(other_rest).map(|(one, other)| (one - other) * (one - other)).chain(lanes).sum()
}

const NEAREST: usize = 6;
/// With more, the label of a brief activity floods the windows around it.
const GOES_ON: f32 = 0.9;
const LONGEST_WALK: usize = 20;
