//! Chooses vector instructions at run time, so that one binary is fast on every processor.

/// Proof that the processor has a set of vector instructions.
#[derive(Clone, Copy, Debug)]
pub struct Instructions(pub(crate) Set);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Set {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable(pulp::Scalar128b),
    /// AVX-512's width and tiles, on any processor.
    #[cfg(test)]
    Emulated(pulp::Scalar512b),
}

impl Instructions {
    pub fn best() -> Self {
        Self::available().next().expect("the portable set is always there")
    }

    /// Every set that this processor runs, the fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Set::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Set::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Set::Neon),
            Some(Set::Portable(pulp::Scalar128b)),
            #[cfg(test)]
            Some(Set::Emulated(pulp::Scalar512b)),
        ];
        sets.into_iter().flatten().map(Self)
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Set::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Set::Neon(_) => "neon",
            Set::Portable(_) => "portable",
            #[cfg(test)]
            Set::Emulated(_) => "emulated",
        }
    }
}

/// Asking for `FnOnce` matters: any other closure is called through a shim that is not inlined, and so gets no
/// vector instructions and runs a hundred times slower.
#[inline(always)]
pub(crate) fn run_with<T>(simd: impl pulp::Simd, body: impl FnOnce() -> T) -> T {
    simd.vectorize(body)
}

/// Compiles a body once for each set of instructions, and runs the chosen one.
///
/// Only code inlined into the body gets the instructions: mark helpers `#[inline(always)]`, and keep vector
/// arithmetic out of closures.
macro_rules! vectorised {
    ($instructions:expr, |$simd:ident| $body:expr) => {{
        use $crate::instructions::{Set, vectorised};
        match $instructions.0 {
            #[cfg(target_arch = "x86_64")]
            Set::Avx512($simd) => vectorised!(@with $simd $body),
            #[cfg(target_arch = "x86_64")]
            Set::Avx2($simd) => vectorised!(@with $simd $body),
            #[cfg(target_arch = "aarch64")]
            Set::Neon($simd) => vectorised!(@with $simd $body),
            Set::Portable($simd) => vectorised!(@with $simd $body),
            #[cfg(test)]
            Set::Emulated($simd) => vectorised!(@with $simd $body),
        }
    }};
    (@with $simd:ident $body:expr) => {
        $crate::instructions::run_with($simd, #[inline(always)] move || $body)
    };
}
pub(crate) use vectorised;
