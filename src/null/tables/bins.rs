//! Merges the components of a normal mixture that lie close, and keeps each bin's weight, mean and variance.

/// A weight, a mean and a variance.
pub type Component = [f64; 3];

/// Away from 0, the bins' width doubles after 2 to this power of them, so many times.
const BITS: u32 = 6;
const DOUBLINGS: usize = 56;
const EACH_SIDE: usize = DOUBLINGS << BITS;

#[derive(Default)]
pub struct Bins {
    /// Each has its weight, its first mean, and two moments about that.
    sums: Vec<[f64; 4]>,
    used: Vec<usize>,
}

impl Bins {
    /// `finest` is the bins' width next to 0.
    #[inline]
    pub fn merged(
        &mut self,
        components: impl Iterator<Item = Component>,
        finest: f64,
    ) -> impl Iterator<Item = Component> {
        let per_unit = (finest * f64::from(1 << BITS)).recip();
        self.sums.resize(2 * EACH_SIDE, [0.0; 4]);
        components.filter(|component| component[0] > 0.0).for_each(|[weight, x, variance]| {
            // A float's leading bits are a piecewise linear logarithm.
            let away = ((1.0 + x.abs() * per_unit).to_bits() - 1f64.to_bits()) >> (52 - BITS);
            let index = (away as usize).min(EACH_SIDE - 1) + if x < 0.0 { EACH_SIDE } else { 0 };
            let bin = &mut self.sums[index];
            if bin[0] == 0.0 {
                bin[1] = x;
                self.used.push(index);
            }
            let off = x - bin[1];
            *bin = [bin[0] + weight, bin[1], bin[2] + weight * off, bin[3] + weight * (off * off + variance)];
        });
        self.used.drain(..).map(|index| {
            let [weight, from, first, second] = std::mem::take(&mut self.sums[index]);
            [weight, from + first / weight, (second / weight - (first / weight).powi(2)).max(0.0)]
        })
    }
}

/// The components of the sum of two independent mixtures.
pub fn sums<'a>(first: &'a [Component], second: &'a [Component]) -> impl Iterator<Item = Component> + 'a {
    first.iter().flat_map(|a| second.iter().map(|b| [a[0] * b[0], a[1] + b[1], a[2] + b[2]]))
}
