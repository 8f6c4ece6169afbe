//! Partitions, synthetic wearers, a virtual network, sweeps and reports.

pub mod leak;
