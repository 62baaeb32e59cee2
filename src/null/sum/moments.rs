//! The first four cumulants of a sum of scores, straight from the urns.

use super::urn::{Draw, ScoreGroup, Urn};
use crate::error::{Error, Result};
use crate::runtime::Job;
use crate::special::{CompensatedSum, binary_unit};

pub fn filled(urn: &Urn) -> impl Iterator<Item = &ScoreGroup> + Clone {
    urn.groups.iter().filter(|group| group.size > 0)
}

/// A score near all the others: distances from it lose nothing to a common offset.
pub fn anchor(urn: &Urn) -> f64 {
    filled(urn).next().filter(|_| urn.draw == Draw::Subset).map_or(0.0, |group| group.score)
}

/// Whether the urn's sum can take more than one value.
pub fn varies(urn: &Urn) -> bool {
    let anchor = anchor(urn);
    let some_of_each = || filled(urn).any(|group| group.taken > 0) && filled(urn).any(|group| group.taken < group.size);
    filled(urn).any(|group| group.score != anchor) && (urn.draw == Draw::Coins || some_of_each())
}

/// The sums of the powers of distances from the centre.
#[derive(Debug, Clone, Copy, Default)]
pub struct Powers {
    pub squares: f64,
    pub cubes: f64,
    pub fourths: f64,
}

impl Powers {
    /// From each distance and its number of items.
    pub fn of(distances: impl Iterator<Item = (f64, u64)>) -> Self {
        let (mut squares, mut cubes, mut fourths) = (CompensatedSum::default(), 0.0, 0.0);
        for (distance, size) in distances {
            let square = distance * distance * size as f64;
            squares.add(square);
            cubes += square * distance;
            fourths += square * distance * distance;
        }
        Self { squares: squares.value(), cubes, fourths }
    }

    /// With every distance multiplied by `factor`.
    #[must_use]
    pub fn scaled(self, factor: f64) -> Self {
        let square = factor * factor;
        Self {
            squares: square * self.squares,
            cubes: square * factor * self.cubes,
            fourths: square * square * self.fourths,
        }
    }

    /// Scaled so that the squares sum to 1.
    #[must_use]
    pub fn standardised(self) -> Self {
        self.scaled(self.squares.sqrt().recip())
    }

    /// With `copies` of every item.
    #[must_use]
    pub fn repeated(self, copies: f64) -> Self {
        Self { squares: copies * self.squares, cubes: copies * self.cubes, fourths: copies * self.fourths }
    }

    /// With `shift` added to the distances of these `count` items, which add up to zero.
    #[must_use]
    pub fn moved(self, count: f64, shift: f64) -> Self {
        let (Self { squares, cubes, fourths }, own) = (self, count * shift * shift);
        Self {
            squares: squares + own,
            cubes: cubes + shift * (3.0 * squares + own),
            fourths: fourths + shift * (4.0 * cubes + shift * (6.0 * squares + own)),
        }
    }

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self {
            squares: self.squares + other.squares,
            cubes: self.cubes + other.cubes,
            fourths: self.fourths + other.fourths,
        }
    }
}

/// All but `observed` are of the scores times `scale`, a power of two that brings them near 1.
#[derive(Debug, Clone, Copy, Default)]
pub struct Moments {
    pub observed: f64,
    pub scale: f64,
    /// The observed sum less the mean.
    pub deviation: f64,
    pub variance: f64,
    pub third: f64,
    pub fourth: f64,
    /// What the drawn scores' fourth powers add to that. Unlike the cumulant, it cannot vanish by chance.
    pub fourth_powers: f64,
}

impl Moments {
    pub fn new(urns: &[Urn], job: &Job) -> Result<Self> {
        let (mut observed, mut largest) = (CompensatedSum::default(), 0.0f64);
        for (index, urn) in urns.iter().enumerate() {
            job.check_every(index)?;
            let counts = f64::from(u8::from(varies(urn)));
            for group in filled(urn) {
                if !group.score.is_finite() || group.taken > group.size {
                    let ScoreGroup { score, size, taken } = group;
                    return Err(Error::invalid(format!(
                        "scores must be finite and taken at most once each; got {taken} of {size} with score {score}"
                    )));
                }
                observed.add(group.score * f64::from(group.taken));
                largest = largest.max(counts * group.score.abs());
            }
            job.check_if_long(urn.groups.len())?;
        }
        let scale = binary_unit(largest).recip();
        let mut moments = Self { observed: observed.value(), scale, ..Self::default() };
        let mut deviation = CompensatedSum::default();
        for (index, urn) in urns.iter().filter(|urn| varies(urn)).enumerate() {
            job.check_every(index)?;
            deviation.add(moments.include(urn, job)?);
        }
        Ok(Self { deviation: deviation.value(), ..moments })
    }

    /// Adds an urn's cumulants and returns its deviation.
    fn include(&mut self, urn: &Urn, job: &Job) -> Result<f64> {
        let (scale, size, drawn) = (self.scale, urn.size() as f64, urn.taken() as f64);
        let anchor = anchor(urn) * scale;
        let (share, of) = if urn.draw == Draw::Subset { (drawn, size) } else { (1.0, 2.0) };
        let (mut total, mut deviation) = (0.0, CompensatedSum::default());
        for group in filled(urn) {
            let distance = group.score * scale - anchor;
            total += distance * f64::from(group.size);
            deviation.add(distance * (f64::from(group.taken) * of - f64::from(group.size) * share));
        }
        job.check_if_long(urn.groups.len())?;
        let centre = if urn.draw == Draw::Subset { total / size } else { 0.0 };
        let powers = Powers::of(filled(urn).map(|group| (group.score * scale - anchor - centre, group.size.into())));
        if urn.draw == Draw::Coins {
            self.variance += powers.squares / 4.0;
            self.fourth -= powers.fourths / 8.0;
        } else {
            self.include_subset(powers, size, drawn);
        }
        job.check_if_long(urn.groups.len())?;
        Ok(deviation.value() / of)
    }

    /// Of the total of `drawn` of `size` items.
    #[inline]
    pub fn of_subset(powers: Powers, size: f64, drawn: f64) -> Self {
        let mut moments = Self::default();
        moments.include_subset(powers, size, drawn);
        moments
    }

    /// Adds the cumulants of a sample's total from a finite population.
    pub fn include_subset(&mut self, Powers { squares, cubes, fourths }: Powers, size: f64, drawn: f64) {
        let left = size - drawn;
        let factor = drawn * left / (size * (size - 1.0));
        let variance = factor * squares;
        let mixed = (size * (size + 1.0) - 6.0 * drawn * left) * fourths
            + 3.0 * (drawn - 1.0) * (left - 1.0) * squares * squares;
        let fourth = if size > 3.0 { factor * mixed / ((size - 2.0) * (size - 3.0)) } else { fourths / size };
        self.variance += variance;
        self.third += factor * cubes * (left - drawn) / (size - 2.0).max(1.0);
        self.fourth += fourth - 3.0 * variance * variance;
        self.fourth_powers += factor * fourths;
    }

    pub fn z(&self) -> f64 {
        if self.variance > 0.0 { self.deviation / self.variance.sqrt() } else { 0.0 }
    }
}
