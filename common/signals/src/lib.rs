//! Recordings: readers, units, resampling, windows, views and descriptors.
