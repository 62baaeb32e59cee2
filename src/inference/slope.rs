//! Sen's slope with Kendall's test of it. For a series that is the test of Mann (1945).

use ethnum::I256;

use super::study::{Outcome, Study, Test, Warning};
use crate::bivariate::{CrossTable, Measure, Tau};
use crate::design::{Design, Margin, Naming};
use crate::error::Result;
use crate::estimate::{Confidence, Persistence, Points, SHORTEST_SERIES, TheilSen};
use crate::null::association::{Family, StratifiedAssociation, Ties};
use crate::null::{Method, Verdict};
use crate::order::Lane;
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Probability};

const TAU: Measure = Measure::Kendall(Tau::B);

/// Why a slice has no slope. The numbers are the codes that results carry to Python.
#[derive(Clone, Copy)]
enum Fault {
    ConstantX = 1,
    RepeatedTimes = 2,
    TooShort = 3,
}

pub struct SlopeTest {
    line: TheilSen,
    naming: Naming,
    /// Whether x is time, and neighbouring values may be correlated.
    is_serial: bool,
    family: Family,
}

impl SlopeTest {
    pub fn new(confidence: Confidence, naming: Naming, is_serial: bool) -> Self {
        Self { line: TheilSen::new(confidence), naming, is_serial, family: Family::default() }
    }

    fn fault(&self, points: &Points) -> Option<Fault> {
        match self.is_serial {
            true if points.x_ties.has_ties() => Some(Fault::RepeatedTimes),
            true if points.count() + 1 - points.strata().len() < SHORTEST_SERIES => Some(Fault::TooShort),
            _ => (points.slope_count() == 0).then_some(Fault::ConstantX),
        }
    }

    /// Serial correlation shrinks the total to the one that is as rare in independent values, whose law then judges it.
    fn decide(&self, pairs: &KendallTotals, persistence: Option<Persistence>, study: &Study) -> Result<Verdict> {
        let ties = memory::collect(pairs.varied.iter().map(|margins| margins.each_ref().map(Ties::of)))?;
        let mut total = pairs.total;
        if let Some(persistence) = persistence {
            let spread = CompensatedSum::of(ties.iter().map(|[x, y]| Ties::spread(TAU, [x, y]).powi(2))).sqrt();
            let size = (spread * persistence.equivalent_z(total as f64 / spread)).abs().min(pairs.unequal_in_y as f64);
            // Totals come in steps of two.
            let odd = total & 1;
            total = total.signum() * (odd + 2 * (0.5 * (size - odd as f64)).round().max(0.0) as i64);
        }
        let total = I256::from(total);
        match &ties[..] {
            [[x, y]] => self.family.decide(TAU, [x, y], total, &study.plan, study.job),
            _ => {
                let strata = memory::collect(pairs.varied.iter().map(|margins| margins.each_ref()))?;
                study.decide(&StratifiedAssociation::new(TAU, strata, total))
            }
        }
    }
}

/// Kendall's counts, summed over the strata.
struct KendallTotals {
    /// The margins of x and y in each stratum where both vary.
    varied: Vec<[Margin; 2]>,
    /// The concordant less the discordant pairs.
    total: i64,
    unequal_in_y: i64,
    denominator: f64,
}

impl KendallTotals {
    fn of(points: &Points, job: &Job) -> Result<Self> {
        let mut all = Self { varied: Vec::new(), total: 0, unequal_in_y: 0, denominator: 0.0 };
        for rows in points.strata() {
            job.check()?;
            let table =
                CrossTable::of(&Design::bare([&points.x, &points.y].map(|all| Lane::from(&all[rows.clone()]))), job)?;
            let [x, y] = table.margins();
            if TAU.unusable(x, y).is_none() {
                all.total += table.total(TAU, job)?.as_i64();
                all.unequal_in_y += y.unequal_pairs() as i64;
                all.denominator += TAU.denominator(x, y);
                memory::push(&mut all.varied, table.into_margins())?;
            }
        }
        Ok(all)
    }
}

impl Test for SlopeTest {
    const COLUMNS: &[&str] =
        &["fault", "autocorrelation", "intercept", "estimate", "low", "high", "confidence", "standard_error"];
    const IS_PAIRED: bool = true;

    fn naming(&self) -> Naming {
        self.naming
    }

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (points, job) = (Points::of(design, study.job)?, study.job);
        let untested = Outcome::untestable(vec![points.count()]);
        if !design.is_testable(&points, study.nan_policy)? {
            return Ok(untested);
        }
        if let Some(fault) = self.fault(&points) {
            return Ok(Outcome { own: vec![f64::from(fault as u8)], ..untested });
        }
        let pairs = KendallTotals::of(&points, job)?;
        let (outcome, slope, autocorrelation) = if pairs.varied.is_empty() {
            (Outcome { warning: Some(Warning::ConstantVariable), ..untested }, self.line.slope(&points, job)?, f64::NAN)
        } else {
            let under_null = self.is_serial.then(|| Persistence::without_trend(&points, job)).transpose()?;
            let verdict = self.decide(&pairs, under_null, study)?;
            let tau = (pairs.total as f64 / pairs.denominator).clamp(-1.0, 1.0);
            let outcome = Outcome::new(tau, verdict, untested.sizes);
            if self.is_serial {
                // Monte Carlo may be shared among machines, so its tally is not known here.
                let pvalue: Probability = if verdict.method == Method::MonteCarlo {
                    study.plan.tail.of_normal(verdict.z, 0.0)
                } else {
                    verdict.pvalue
                };
                let one_way = pairs.total.signum() * ((pairs.unequal_in_y + pairs.total.abs()) / 2);
                let persistence = Persistence::about_line(&points, job)?;
                let slope = self.line.slope_in_series(&points, persistence, (pvalue.value, one_way), job)?;
                (outcome, slope, persistence.autocorrelation)
            } else {
                (outcome, self.line.slope(&points, job)?, f64::NAN)
            }
        };
        let own = [0.0, autocorrelation, points.intercept(slope.estimate, job)?].into_iter().chain(slope.numbers());
        Ok(Outcome { own: own.take(Self::COLUMNS.len()).collect(), ..outcome })
    }
}
