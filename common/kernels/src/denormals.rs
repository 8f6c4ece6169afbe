//! Denormal numbers cost some processors a hundred cycles each, and decaying moments are full of them.
#![allow(unsafe_code, reason = "the floating-point control register has no safe interface")]

use std::marker::PhantomData;

/// While this lives, the thread treats denormals as zero. Hold it only around code that hands no work to others.
pub struct FlushDenormals {
    before: control::Bits,
    not_send: PhantomData<*const ()>,
}

impl FlushDenormals {
    pub fn new() -> Self {
        let before = control::read();
        control::write(before | control::FLUSH);
        Self { before, not_send: PhantomData }
    }
}

impl Default for FlushDenormals {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for FlushDenormals {
    fn drop(&mut self) {
        control::write(self.before);
    }
}

#[cfg(target_arch = "x86_64")]
mod control {
    pub type Bits = u32;
    /// MXCSR's flush-to-zero and denormals-are-zero.
    pub const FLUSH: Bits = 0x8040;

    pub fn read() -> Bits {
        let mut bits = 0;
        // SAFETY: stores four bytes to a live `u32`.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut bits, options(nostack)) };
        bits
    }

    pub fn write(bits: Bits) {
        // SAFETY: only the two flush bits differ from what was read. The compiler assumes them clear, so it may fold
        // an operation to a denormal where the processor gives zero; no index or pointer here depends on a float.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const bits, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    pub type Bits = u64;
    /// FPCR's flush-to-zero.
    pub const FLUSH: Bits = 1 << 24;

    pub fn read() -> Bits {
        let bits;
        // SAFETY: reads a register that user code may always read.
        unsafe { std::arch::asm!("mrs {}, fpcr", out(reg) bits, options(nostack)) };
        bits
    }

    pub fn write(bits: Bits) {
        // SAFETY: as on x86-64, only the flush bit differs from what was read.
        unsafe { std::arch::asm!("msr fpcr, {}", in(reg) bits, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub type Bits = u32;
    pub const FLUSH: Bits = 0;

    pub fn read() -> Bits {
        0
    }

    pub fn write(_: Bits) {}
}

#[cfg(all(test, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod tests {
    use std::hint::black_box;

    use super::*;

    #[test]
    fn denormals_vanish_only_while_the_guard_lives() {
        let half_the_smallest = || black_box(black_box(f32::MIN_POSITIVE) / 2.0).to_bits();
        let guard = FlushDenormals::new();
        assert_eq!(half_the_smallest(), 0);
        drop(guard);
        assert_ne!(half_the_smallest(), 0);
    }
}
