//! Clipping, fixed-point encoding, the secure sum, noise and its accountant.
