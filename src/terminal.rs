//! Results on standard output, progress on standard error.
