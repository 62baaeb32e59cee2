//! Fallible allocation, for every buffer whose size the user sets. A failed `Vec` growth would
//! abort the process.

use bytemuck::Zeroable;

use crate::error::{Error, Result};

fn out_of_memory<T>(len: usize) -> Error {
    let gib = len as f64 * size_of::<T>() as f64 / f64::from(1 << 30);
    Error::too_large(format!("the call needs another {gib:.2} GiB of memory, which is not available; pass less data"))
}

pub fn with_capacity<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, capacity)?;
    Ok(vector)
}

/// Makes room for `additional` more items.
pub fn reserve<T>(vector: &mut Vec<T>, additional: usize) -> Result<()> {
    if vector.capacity() - vector.len() < additional {
        vector.try_reserve(additional).map_err(|_| out_of_memory::<T>(additional))?;
        advise_huge_pages(vector.spare_capacity_mut());
    }
    Ok(())
}

pub fn push<T>(vector: &mut Vec<T>, item: T) -> Result<()> {
    reserve(vector, 1)?;
    vector.push(item);
    Ok(())
}

pub fn resize<T: Clone>(vector: &mut Vec<T>, len: usize, value: T) -> Result<()> {
    reserve(vector, len.saturating_sub(vector.len()))?;
    vector.resize(len, value);
    Ok(())
}

/// Zeros whose pages are first touched by whichever thread writes them.
pub fn zeroed<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let mut vector = bytemuck::allocation::try_zeroed_vec(len).map_err(|()| out_of_memory::<T>(len))?;
    advise_huge_pages(&mut vector);
    Ok(vector)
}

pub fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>> {
    let mut vector = with_capacity(len)?;
    vector.resize(len, value);
    Ok(vector)
}

pub fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut vector = with_capacity(items.len())?;
    vector.extend(items);
    Ok(vector)
}

/// The first `len` items of a reusable buffer, holding whatever they held before.
pub fn scratch<T: Zeroable>(buffer: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    if buffer.len() < len {
        *buffer = Vec::new();
        *buffer = zeroed(len)?;
    }
    Ok(&mut buffer[..len])
}

/// [`scratch`] that starts at a cache line, so that no vector straddles two.
pub fn aligned_scratch<T: Zeroable>(buffer: &mut Vec<T>, len: usize) -> Result<&mut [T]> {
    const LINE: usize = 64;
    let padded = scratch(buffer, len + LINE / size_of::<T>())?;
    let skip = padded.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>();
    Ok(&mut padded[skip..skip + len])
}

/// Faulting in fresh 4 KiB pages costs more than most passes over them.
#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(buffer: &mut [T]) {
    const PAGE: usize = 4096;
    let bytes = size_of_val(buffer);
    if bytes >= 3 << 20 {
        let start = buffer.as_mut_ptr().cast::<u8>();
        let skip = start.align_offset(PAGE);
        // SAFETY: the range lies inside `buffer`, and this advice changes no contents.
        unsafe { libc::madvise(start.add(skip).cast(), (bytes - skip) / PAGE * PAGE, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn absurd_sizes_are_errors() {
        assert!(matches!(zeroed::<f64>(1 << 58), Err(Error::TooLarge(_))));
        assert!(matches!(filled(usize::MAX, 0u32), Err(Error::TooLarge(_))));
    }
}
