//! Arithmetic on whole registers, written with ordinary operators.

use std::any::TypeId;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::Simd;

/// `N` registers of floats. Several at once keep the processor busy through a long chain of dependent operations.
#[derive(Clone, Copy)]
pub struct Vector<S: Simd, const N: usize = 1> {
    simd: S,
    registers: [S::f32s; N],
}

pub trait Lanes: Simd {
    #[inline(always)]
    fn lanes(self) -> usize {
        Self::F32_LANES
    }

    /// Where each register starts in `length` floats.
    #[inline(always)]
    fn starts(self, length: usize) -> impl Iterator<Item = usize> {
        (0..length / Self::F32_LANES).map(|index| index * Self::F32_LANES)
    }

    #[inline(always)]
    fn splat(self, value: f32) -> Vector<Self> {
        Vector { simd: self, registers: [self.splat_f32s(value)] }
    }

    #[inline(always)]
    fn load(self, values: &[f32], at: usize) -> Vector<Self> {
        self.load_several(values, at)
    }

    #[inline(always)]
    fn load_several<const N: usize>(self, values: &[f32], at: usize) -> Vector<Self, N> {
        let (values, mut registers) = (&values[at..at + N * Self::F32_LANES], [self.splat_f32s(0.0); N]);
        for (index, register) in registers.iter_mut().enumerate() {
            *register = pod_read_unaligned(cast_slice(&values[index * Self::F32_LANES..][..Self::F32_LANES]));
        }
        Vector { simd: self, registers }
    }

    /// Loads as many floats as there are, and zeros after them.
    #[inline(always)]
    fn load_partly(self, values: &[f32]) -> Vector<Self> {
        Vector { simd: self, registers: [self.partial_load_f32s(values)] }
    }
}

impl<S: Simd> Lanes for S {}

/// A vector whose every register is the expression, of the same register of each named vector.
macro_rules! each {
    ($first:ident $(, $other:ident)* => $register:expr) => {{
        let mut result = $first;
        for index in 0..N {
            let $first = $first.registers[index];
            $(let $other = $other.registers[index];)*
            result.registers[index] = $register;
        }
        result
    }};
}

impl<S: Simd, const N: usize> Vector<S, N> {
    #[inline(always)]
    pub fn store(self, values: &mut [f32], at: usize) {
        let values = &mut values[at..at + N * S::F32_LANES];
        for (index, register) in self.registers.iter().enumerate() {
            cast_slice_mut(&mut values[index * S::F32_LANES..][..S::F32_LANES]).copy_from_slice(bytes_of(register));
        }
    }

    #[inline(always)]
    pub fn add_to(self, values: &mut [f32], at: usize) {
        (self.simd.load_several(values, at) + self).store(values, at);
    }

    /// A vector of the same shape, full of `value`.
    #[inline(always)]
    pub fn filled(self, value: f32) -> Self {
        Self { simd: self.simd, registers: [self.simd.splat_f32s(value); N] }
    }

    /// `self * factor + addend`
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        // Without the instruction, a fused multiply-add is a library call for each lane.
        if TypeId::of::<S>() == TypeId::of::<pulp::Scalar128b>() {
            return self * factor + addend;
        }
        let vector = self;
        each!(vector, factor, addend => self.simd.mul_add_e_f32s(vector, factor, addend))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        let vector = self;
        each!(vector, other => self.simd.max_f32s(vector, other))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.times_sign_of(self)
    }

    #[inline(always)]
    pub fn times_sign_of(self, other: Self) -> Self {
        let (vector, simd) = (self, self.simd);
        each!(vector, other => simd.xor_f32s(vector, simd.and_f32s(other, simd.splat_f32s(-0.0))))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        let vector = self;
        each!(vector => self.simd.sqrt_f32s(vector))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        self.filled(1.0) / self
    }

    /// Horner's rule; the highest power's coefficient comes first.
    #[inline(always)]
    pub fn polynomial<const TERMS: usize>(self, coefficients: [f32; TERMS]) -> Self {
        let mut sum = self.filled(coefficients[0]);
        for &coefficient in &coefficients[1..] {
            sum = sum.mul_add(self, self.filled(coefficient));
        }
        sum
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        (self * std::f32::consts::LOG2_E).exp2()
    }

    /// Two to the power of `self`, for `self` under 127, to a few parts in ten million.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        // Adding this rounds to an integer, which is left in the low bits.
        const ROUNDER: f32 = 12_582_912.0;
        let (simd, power) = (self.simd, self.max(self.filled(-125.0)));
        let whole = power + ROUNDER;
        let rest = (power - (whole - ROUNDER)).polynomial(EXP2_NEAR_ZERO);
        each!(rest, whole => {
            let exponent = simd.wrapping_dyn_shl_u32s(simd.transmute_u32s_f32s(whole), simd.splat_u32s(23));
            simd.transmute_f32s_u32s(simd.add_u32s(simd.transmute_u32s_f32s(rest), exponent))
        })
    }
}

#[allow(unsafe_code, reason = "a slice made from a pointer leaves null checks in the product's inner loop")]
impl<S: Simd, const N: usize> Vector<S, N> {
    /// # Safety
    /// `N` registers' worth of floats can be read at `address`.
    #[inline(always)]
    pub unsafe fn read(simd: S, address: *const f32) -> Self {
        let mut registers = [simd.splat_f32s(0.0); N];
        for (index, register) in registers.iter_mut().enumerate() {
            // SAFETY: the caller vouches for the memory, and any bits make a valid register.
            *register = unsafe { address.cast::<S::f32s>().add(index).read_unaligned() };
        }
        Self { simd, registers }
    }

    /// # Safety
    /// `N` registers' worth of floats can be written at `address`.
    #[inline(always)]
    pub unsafe fn write(self, address: *mut f32) {
        for (index, &register) in self.registers.iter().enumerate() {
            // SAFETY: the caller vouches for the memory, and a register is nothing but floats.
            unsafe { address.cast::<S::f32s>().add(index).write_unaligned(register) };
        }
    }
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn sum(self) -> f32 {
        self.simd.reduce_sum_f32s(self.registers[0])
    }

    /// Stores as many floats as there is room for.
    #[inline(always)]
    pub fn store_partly(self, values: &mut [f32]) {
        self.simd.partial_store_f32s(values, self.registers[0]);
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd, const N: usize> $name for Vector<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let vector = self;
                each!(vector, other => self.simd.$instruction(vector, other))
            }
        }

        impl<S: Simd, const N: usize> $name<f32> for Vector<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self.$method(self.filled(other))
            }
        }
    };
}

operator!(Add, add, add_f32s);
operator!(Sub, sub, sub_f32s);
operator!(Mul, mul, mul_f32s);
operator!(Div, div, div_f32s);

impl<S: Simd, const N: usize> AddAssign for Vector<S, N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// The Taylor series of `2^x`, which is good enough for `|x| <= 1/2`.
const EXP2_NEAR_ZERO: [f32; 7] =
    [1.540_353e-4, 1.333_355_8e-3, 9.618_129e-3, 5.550_411e-2, 0.240_226_5, std::f32::consts::LN_2, 1.0];
