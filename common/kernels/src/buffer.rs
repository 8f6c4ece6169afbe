//! Scratch memory that starts on a cache line, so that no vector straddles two.

use std::ops::{Deref, DerefMut};

use crate::{Feature, Unit};

#[derive(Default)]
pub struct Buffer {
    storage: Vec<f32>,
    start: usize,
    length: usize,
}

impl Buffer {
    pub fn zeroed(length: usize) -> Self {
        let storage = vec![0.0; length + LINE_BYTES / size_of::<f32>()];
        let start = storage.as_ptr().addr().wrapping_neg() % LINE_BYTES / size_of::<f32>();
        Self { storage, start, length }
    }

    pub fn copied(values: &[f32]) -> Self {
        let mut buffer = Self::zeroed(values.len());
        buffer.copy_from_slice(values);
        buffer
    }

    /// Sets the length, keeping the memory where it is large enough. The values are then arbitrary.
    pub fn reuse(&mut self, length: usize) -> &mut [f32] {
        if self.start + length > self.storage.len() {
            *self = Self::zeroed(length);
        }
        self.length = length;
        self
    }

    pub fn features(&self) -> &[Feature] {
        self.as_chunks().0
    }

    pub fn features_mut(&mut self) -> &mut [Feature] {
        self.as_chunks_mut().0
    }

    pub fn reuse_features(&mut self, count: usize) -> &mut [Feature] {
        self.reuse(count * crate::COLUMNS).as_chunks_mut().0
    }

    pub fn units(&self) -> &[Unit] {
        self.as_chunks().0
    }

    pub fn units_mut(&mut self) -> &mut [Unit] {
        self.as_chunks_mut().0
    }

    pub fn reuse_units(&mut self, count: usize) -> &mut [Unit] {
        self.reuse(count * crate::SHARD_ROWS).as_chunks_mut().0
    }
}

impl Deref for Buffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.storage[self.start..self.start + self.length]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.start..self.start + self.length]
    }
}

const LINE_BYTES: usize = 64;
