//! Paired observations, reduced to their order.

use crate::design::Margin;
use crate::error::{Error, Result};
use crate::order::{Counter, Keys, Rows, Sorted};
use crate::runtime::Job;

/// So many pairs are worth a thread, and a look for an interrupt.
pub(super) const PIECE: usize = 1 << 16;

/// The complete pairs, sorted by x and then by y.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SortedPairs {
    pub x: Margin,
    pub y: Margin,
    /// Each pair's position in the order of y: a permutation that rises within a run of x.
    pub places: Vec<u32>,
    /// How many pairs were left out because x alone was missing, and because y was.
    pub(super) missing: [usize; 2],
}

impl SortedPairs {
    /// Also gives the index in the input of the pair at each place.
    pub(super) fn with_rows(x: Rows, y: Rows, job: &Job) -> Result<(Self, Vec<u32>)> {
        if x.count() != y.count() {
            return Err(Error::invalid(format!("x and y must have one length; got {} and {}", x.count(), y.count())));
        }
        let Sorted { order: mut rows, ends: mut y_ends, missing: y_missing } = Sorted::of(&y, job)?;
        let in_lane = x.chosen.map(|chosen| job.collect(rows.iter().map(|&row| chosen[row as usize]))).transpose()?;
        // The sort is stable, so sorting x in the order of y breaks its ties by y.
        let Sorted { order: mut places, ends: x_ends, missing } =
            Sorted::of(&Rows { chosen: Some(in_lane.as_ref().unwrap_or(&rows)), ..x }, job)?;
        let y_margin = if missing == 0 {
            Margin::of_sorted(y_ends)
        } else {
            let kept = Counter::holding(rows.len(), &places, job)?;
            for positions in [&mut places, &mut y_ends] {
                job.for_each(positions.chunks_mut(PIECE), |piece| {
                    piece.iter_mut().for_each(|position| *position = kept.below(*position));
                    Ok(())
                })?;
            }
            // A dropped row is overwritten by the next one that is kept.
            for position in 0..rows.len() {
                job.check_every(position)?;
                rows[kept.below(position as u32) as usize] = rows[position];
            }
            rows.truncate(places.len());
            Margin::new(y_ends)
        };
        Ok((Self { x: Margin::of_sorted(x_ends), y: y_margin, missing: [missing, y_missing], places }, rows))
    }

    /// Fills in `places` from the number of the run of x at each position of y. It moves each of
    /// the `offsets` from its run's start to its end.
    pub(crate) fn place(labels: &[u32], offsets: &mut [u32], places: &mut [u32], job: &Job) -> Result<()> {
        for (position, &label) in labels.iter().enumerate() {
            job.check_every(position)?;
            let offset = &mut offsets[label as usize];
            places[*offset as usize] = position as u32;
            *offset += 1;
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.places.len()
    }
}
