//! Views of a caller's array in any layout or alignment, read a block at a time.
//!
//! This is the only code that touches the caller's memory. It copies values out and keeps no
//! reference, so another thread that writes meanwhile can spoil the numbers but nothing else.

use std::marker::PhantomData;

use super::keys::{Keys, SIGN, float_key};
use crate::error::Result;
use crate::runtime::{Job, PREFETCH_DISTANCE, memory, prefetch, slices_per_task, vectorized};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dtype {
    F64,
    F32,
    I64,
    I32,
    I16,
    I8,
    U64,
    U32,
    U16,
    U8,
    /// One byte, true unless it is zero.
    Bool,
    /// 64-bit ticks, the smallest of which means missing, as NumPy's NaT.
    Time,
}

impl Dtype {
    pub fn bytes(self) -> usize {
        match self {
            Self::F64 | Self::I64 | Self::U64 | Self::Time => 8,
            Self::F32 | Self::I32 | Self::U32 => 4,
            Self::I16 | Self::U16 => 2,
            Self::I8 | Self::U8 | Self::Bool => 1,
        }
    }
}

/// A stored type. Keys compare across all floats, and across all integers but `u64`.
trait Element: Copy {
    fn key(self) -> u64;
    fn value(self) -> f64;
}

macro_rules! elements {
    ($($stored:ty: $key:expr, $value:expr;)*) => {$(
        impl Element for $stored {
            #[inline(always)]
            fn key(self) -> u64 {
                $key(self)
            }
            #[inline(always)]
            fn value(self) -> f64 {
                $value(self)
            }
        }
    )*};
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Ticks(i64);

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Flag(u8);

#[inline(always)]
fn integer_key(value: impl Into<i64>) -> u64 {
    value.into() as u64 ^ SIGN
}

elements! {
    f64: float_key, f64::from;
    f32: |v| float_key(f64::from(v)), f64::from;
    i64: integer_key, |v| v as f64;
    i32: integer_key, f64::from;
    i16: integer_key, f64::from;
    i8: integer_key, f64::from;
    u64: u64::from, |v| v as f64;
    u32: integer_key, f64::from;
    u16: integer_key, f64::from;
    u8: integer_key, f64::from;
    Flag: |Flag(v)| integer_key(v != 0), |Flag(v)| f64::from(v != 0);
    Ticks: |Ticks(v)| integer_key(v).wrapping_sub(1), |Ticks(v)| if v == i64::MIN { f64::NAN } else { v as f64 };
}

/// What a read turns an element into: its key, or its value.
trait Reading {
    fn of(element: impl Element) -> Self;
}

impl Reading for u64 {
    #[inline(always)]
    fn of(element: impl Element) -> Self {
        element.key()
    }
}

impl Reading for f64 {
    #[inline(always)]
    fn of(element: impl Element) -> Self {
        element.value()
    }
}

/// One slice of an array.
#[derive(Debug, Clone, Copy)]
pub struct Lane<'a> {
    data: *const u8,
    len: usize,
    stride: isize,
    dtype: Dtype,
    owner: PhantomData<&'a [u8]>,
}

// SAFETY: a lane only reads, and its memory outlives `'a`.
unsafe impl Sync for Lane<'_> {}
// SAFETY: as for `Sync`.
unsafe impl Send for Lane<'_> {}

macro_rules! lanes_from_slices {
    ($($stored:ty: $dtype:ident),*) => {$(
        impl<'a> From<&'a [$stored]> for Lane<'a> {
            fn from(values: &'a [$stored]) -> Self {
                let stride = size_of::<$stored>() as isize;
                Self { data: values.as_ptr().cast(), len: values.len(), stride, dtype: Dtype::$dtype, owner: PhantomData }
            }
        }
    )*};
}
lanes_from_slices!(f64: F64, u64: U64, u32: U32);

enum Selection<'a> {
    From(usize),
    Rows(&'a [u32]),
}

impl Lane<'_> {
    /// Copies the values from `start` on into `out`, as float64, with NaN for missing.
    pub fn read_values(&self, start: usize, out: &mut [f64]) {
        self.load(&Selection::From(start), out);
    }

    pub fn to_vec(&self, job: &Job) -> Result<Vec<f64>> {
        Rows::from(*self).to_vec(job)
    }

    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The relative precision in which the values were stored.
    pub fn epsilon(&self) -> f64 {
        if self.dtype == Dtype::F32 { f32::EPSILON.into() } else { f64::EPSILON }
    }

    fn load<R: Reading>(&self, selection: &Selection, out: &mut [R]) {
        match self.dtype {
            Dtype::F64 => self.load_as::<f64, R>(selection, out),
            Dtype::F32 => self.load_as::<f32, R>(selection, out),
            Dtype::I64 => self.load_as::<i64, R>(selection, out),
            Dtype::I32 => self.load_as::<i32, R>(selection, out),
            Dtype::I16 => self.load_as::<i16, R>(selection, out),
            Dtype::I8 => self.load_as::<i8, R>(selection, out),
            Dtype::U64 => self.load_as::<u64, R>(selection, out),
            Dtype::U32 => self.load_as::<u32, R>(selection, out),
            Dtype::U16 => self.load_as::<u16, R>(selection, out),
            Dtype::U8 => self.load_as::<u8, R>(selection, out),
            Dtype::Bool => self.load_as::<Flag, R>(selection, out),
            Dtype::Time => self.load_as::<Ticks, R>(selection, out),
        }
    }

    fn load_as<E: Element, R: Reading>(&self, selection: &Selection, out: &mut [R]) {
        let Self { data, len, stride, .. } = *self;
        let address = move |index: usize, stride: isize| data.wrapping_offset(index as isize * stride);
        // SAFETY: each use below has asserted `index < len`, so the address is that of an element,
        // and `E` is the lane's dtype, for which every bit pattern is valid.
        let read = move |index, stride| R::of(unsafe { address(index, stride).cast::<E>().read_unaligned() });
        match *selection {
            Selection::Rows(rows) => {
                for (offset, (slot, &row)) in out.iter_mut().zip(rows).enumerate() {
                    if let Some(&coming) = rows.get(offset + PREFETCH_DISTANCE) {
                        prefetch(address(coming as usize, stride));
                    }
                    assert!((row as usize) < len);
                    *slot = read(row as usize, stride);
                }
            }
            Selection::From(start) => {
                assert!(start <= len && out.len() <= len - start);
                if stride == size_of::<E>() as isize {
                    return vectorized(
                        #[inline(always)]
                        move || {
                            for (offset, slot) in out.iter_mut().enumerate() {
                                *slot = read(start + offset, size_of::<E>() as isize);
                            }
                        },
                    );
                }
                // The columns of a matrix are read in turn. Those that share a line take turns to ask for the next.
                let ((eights, rest), turn) = (out.as_chunks_mut::<8>(), data.addr() / 8 % 8);
                vectorized!(move || {
                    let mut first = start;
                    for eight in eights {
                        prefetch(address(first + turn, stride).wrapping_add(64));
                        eight.iter_mut().enumerate().for_each(|(step, slot)| *slot = read(first + step, stride));
                        first += 8;
                    }
                    rest.iter_mut().enumerate().for_each(|(step, slot)| *slot = read(first + step, stride));
                });
            }
        }
    }
}

impl Keys for Lane<'_> {
    fn count(&self) -> usize {
        self.len
    }

    fn read(&self, start: usize, out: &mut [u64]) {
        self.load(&Selection::From(start), out);
    }

    fn nullable(&self) -> bool {
        matches!(self.dtype, Dtype::F64 | Dtype::F32 | Dtype::Time)
    }
}

/// The chosen rows of a lane, or all of them.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub lane: Lane<'a>,
    pub chosen: Option<&'a [u32]>,
}

impl<'a> From<Lane<'a>> for Rows<'a> {
    fn from(lane: Lane<'a>) -> Self {
        Self { lane, chosen: None }
    }
}

impl Rows<'_> {
    fn selection(&self, start: usize) -> Selection<'_> {
        self.chosen.map_or(Selection::From(start), |rows| Selection::Rows(&rows[start..]))
    }

    /// Appends all the values to `values`, as float64, with NaN for missing.
    pub fn append_to(&self, values: &mut Vec<f64>, job: &Job) -> Result<()> {
        const PIECE: usize = 1 << 18;
        memory::reserve(values, self.count())?;
        for start in (0..self.count()).step_by(PIECE) {
            if start > 0 {
                job.check()?;
            }
            let filled = values.len();
            values.resize(filled + PIECE.min(self.count() - start), 0.0);
            self.lane.load(&self.selection(start), &mut values[filled..]);
        }
        Ok(())
    }

    pub fn to_vec(&self, job: &Job) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        self.append_to(&mut values, job)?;
        Ok(values)
    }

    /// Reads the values of some of the rows, whose numbers it overwrites.
    pub fn gather(&self, rows: &mut [u32], out: &mut [f64]) {
        if let Some(chosen) = self.chosen {
            rows.iter_mut().for_each(|row| *row = chosen[*row as usize]);
        }
        self.lane.load(&Selection::Rows(rows), out);
    }

    /// The values of all these, end to end.
    pub fn concatenated(all: &[Self], job: &Job) -> Result<Vec<f64>> {
        let mut values = memory::with_capacity(all.iter().map(Self::count).sum())?;
        all.iter().try_for_each(|rows| rows.append_to(&mut values, job)).map(|()| values)
    }

    /// The position in the lane of the `index`-th chosen row.
    #[inline]
    pub fn row(&self, index: usize) -> usize {
        self.chosen.map_or(index, |rows| rows[index] as usize)
    }
}

impl Keys for Rows<'_> {
    fn count(&self) -> usize {
        self.chosen.map_or(self.lane.len, <[u32]>::len)
    }

    fn read(&self, start: usize, out: &mut [u64]) {
        self.lane.load(&self.selection(start), out);
    }

    fn nullable(&self) -> bool {
        self.lane.nullable()
    }
}

/// An array as a list of lanes along its last axis, in C order.
#[derive(Debug, Clone)]
pub struct Array<'a> {
    first: Lane<'a>,
    /// The length and the stride of each other axis.
    outer: Vec<(usize, isize)>,
}

impl<'a> Array<'a> {
    /// # Safety
    /// For all of `'a`, each index within `shape`, scaled by the byte `strides`, must give the offset
    /// from `data` of a readable element of `dtype`.
    pub unsafe fn from_raw(data: *const u8, dtype: Dtype, shape: &[usize], strides: &[isize]) -> Self {
        let mut axes = shape.iter().copied().zip(strides.iter().copied());
        let (len, stride) = axes.next_back().unwrap_or((1, 0));
        Self { first: Lane { data, len, stride, dtype, owner: PhantomData }, outer: axes.collect() }
    }

    pub fn lanes(&self) -> usize {
        self.outer.iter().map(|&(len, _)| len).product()
    }

    pub fn lane_len(&self) -> usize {
        self.first.len
    }

    /// Copies all the keys into `out`, lane after lane. The columns of a matrix share cache lines, so
    /// several are read together, a few rows at a time.
    pub fn read_keys(&self, out: &mut [u64], job: &Job) -> Result<()> {
        const ROWS: usize = 128;
        let len = self.lane_len().max(1);
        // Counting the threads takes longer than a small call does.
        let together = match slices_per_task(len) {
            many @ 32.. => many,
            few => self.lanes().div_ceil(job.threads()).clamp(few, 32),
        };
        job.for_each(out.chunks_mut(together * len).enumerate(), |(group, out)| {
            let lanes: Vec<Lane> = (0..out.len() / len).map(|lane| self.lane(group * together + lane)).collect();
            for start in (0..len).step_by(ROWS) {
                if start % (32 * ROWS) == 31 * ROWS {
                    job.check()?;
                }
                for (lane, out) in lanes.iter().zip(out.chunks_mut(len)) {
                    lane.read(start, &mut out[start..len.min(start + ROWS)]);
                }
            }
            Ok(())
        })
    }

    pub fn lane(&self, mut index: usize) -> Lane<'a> {
        assert!(index < self.lanes());
        let mut offset = 0;
        for &(len, stride) in self.outer.iter().skip(1).rev() {
            offset += (index % len) as isize * stride;
            index /= len;
        }
        // What is left is within the first axis, so the rows of a matrix need no division.
        offset += self.outer.first().map_or(0, |&(_, stride)| index as isize * stride);
        Lane { data: self.first.data.wrapping_offset(offset), ..self.first }
    }
}

impl<'a> From<Lane<'a>> for Array<'a> {
    fn from(first: Lane<'a>) -> Self {
        Self { first, outer: Vec::new() }
    }
}
