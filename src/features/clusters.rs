//! The clusters of a matrix's rows, and their sums of one feature's scores, made from its entries alone.
//!
//! A piece is one cluster's rows in one stratum, and a part is one group's rows in a piece. Each group is compared with the
//! rest. The laws are those of a single test, which `inference::units` describes.

use std::ops::Range;

use super::column::Column;
use super::grouping::Grouping;
use super::layer::{CentredScores, Layer};
use crate::design::{Design, Partition, refuse_spanning};
use crate::error::{Error, Result};
use crate::inference::{ClusterCount, Flips, GroupSizes, Reduction, Study, flips_of, least_of_flips};
use crate::null::Tail;
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};
use crate::order::{Dtype, Sorted};
use crate::runtime::{Job, memory};
use crate::special::CompensatedSum;

pub(super) struct Parts {
    /// For each row of the matrix that has a group.
    of_row: Vec<u32>,
    sizes: Vec<u32>,
    piece_of_part: Vec<u32>,
    /// Each group's parts.
    of_group: Vec<Vec<u32>>,
    /// Each piece's cluster. Pieces and parts come stratum by stratum.
    cluster_of_piece: Vec<u32>,
    strata: Vec<StratumParts>,
    clusters: usize,
    /// For each group, in a feature with nothing missing.
    arrangements: Vec<Arrangement>,
}

#[derive(Clone, Default)]
struct StratumParts {
    pieces: Range<usize>,
    parts: Range<usize>,
}

/// How the clusters lie between one group and the rest.
#[derive(Clone, Copy)]
pub(super) enum Arrangement {
    /// Each is one observation, so the test is the plain one.
    Single,
    TooFew,
    /// Each has one side, and some has several strata.
    Spanning,
    /// Each has one side.
    Whole {
        count: ClusterCount,
        largest: u32,
        are_of_one_size: bool,
    },
    Mixed {
        count: ClusterCount,
        largest: u32,
    },
}

/// The laws of one group's test.
#[derive(Default)]
pub(super) struct ClusterLaws<'a> {
    /// `None` where the rows are permuted.
    pub permutation: Option<ScoreSum<'a>>,
    pub flips: Option<Flips<'a>>,
    pub count: Option<ClusterCount>,
}

impl Parts {
    /// `None` without clusters.
    pub fn new(design: &Design, grouping: &Grouping, tail: Tail, job: &Job) -> Result<Option<Self>> {
        let Some(Partition { of_row: cluster_of, count }) = design.clusters(job)? else { return Ok(None) };
        let (rows, mut keys) = (Grouping::rows_of(design)?, Column::new(Dtype::U64));
        let key = |row: u32, cluster: u32| (grouping.stratum_of(row as usize) as u64) << 32 | u64::from(cluster);
        keys.extend(rows.iter().zip(&cluster_of).map(|(&row, &cluster)| (key(row, cluster), row)))?;
        let mut all = Self {
            of_row: memory::zeroed(grouping.of_row.len())?,
            sizes: Vec::new(),
            piece_of_part: Vec::new(),
            of_group: memory::filled(grouping.sizes.len(), Vec::new())?,
            cluster_of_piece: Vec::new(),
            strata: memory::filled(grouping.strata(), StratumParts::default())?,
            clusters: count,
            arrangements: Vec::new(),
        };
        let group_of = |&index: &u32| grouping.of_row[rows[index as usize] as usize] as usize;
        for (piece, members) in Sorted::of(&keys, job)?.groups().enumerate() {
            job.check_every(piece)?;
            let (first, start) = (members[0] as usize, all.sizes.len());
            memory::push(&mut all.cluster_of_piece, cluster_of[first])?;
            for members in members.chunk_by(|a, b| group_of(a) == group_of(b)) {
                let part = all.sizes.len() as u32;
                members.iter().for_each(|&index| all.of_row[rows[index as usize] as usize] = part);
                memory::push(&mut all.of_group[group_of(&members[0])], part)?;
                memory::push(&mut all.sizes, members.len() as u32)?;
                memory::push(&mut all.piece_of_part, piece as u32)?;
            }
            let stratum = &mut all.strata[grouping.stratum_of(rows[first] as usize)];
            if stratum.pieces.is_empty() {
                (stratum.pieces.start, stratum.parts.start) = (piece, start);
            }
            (stratum.pieces.end, stratum.parts.end) = (piece + 1, all.sizes.len());
        }
        let of_pieces = all.by_piece(&all.sizes)?;
        let arrangement = |group| job.check().and_then(|()| all.arrangement(group, &all.sizes, &of_pieces, tail));
        let arrangements = (0..grouping.sizes.len()).map(arrangement).collect::<Result<_>>()?;
        Ok(Some(Self { arrangements, ..all }))
    }

    fn by_piece(&self, sizes: &[u32]) -> Result<Vec<u32>> {
        let mut of_pieces = memory::zeroed::<u32>(self.cluster_of_piece.len())?;
        self.piece_of_part.iter().zip(sizes).for_each(|(&piece, size)| of_pieces[piece as usize] += size);
        Ok(of_pieces)
    }

    /// How many rows the group has in each piece, given the parts' sizes.
    fn own_sizes(&self, group: usize, sizes: &[u32]) -> Result<Vec<u32>> {
        let mut own = memory::zeroed::<u32>(self.cluster_of_piece.len())?;
        for part in self.of_group[group].iter().map(|&part| part as usize) {
            own[self.piece_of_part[part] as usize] += sizes[part];
        }
        Ok(own)
    }

    fn arrangement(&self, group: usize, sizes: &[u32], of_pieces: &[u32], tail: Tail) -> Result<Arrangement> {
        let own = self.own_sizes(group, sizes)?;
        let sides = |piece: usize| [own[piece], of_pieces[piece] - own[piece]];
        let add = |sum: [u32; 2], sides: [u32; 2]| [sum[0] + sides[0], sum[1] + sides[1]];
        let (mut clusters, mut contributes) = (memory::zeroed(self.clusters)?, memory::filled(self.clusters, false)?);
        // In each stratum, each side's number of rows and of pieces.
        let (mut rows, mut pieces) =
            (memory::with_capacity(self.strata.len())?, memory::with_capacity(self.strata.len())?);
        for stratum in &self.strata {
            let of_stratum = stratum.pieces.clone().map(sides).fold([0; 2], add);
            rows.push(of_stratum);
            pieces.push(stratum.pieces.clone().map(|piece| sides(piece).map(|size| size.min(1))).fold([0; 2], add));
            for piece in stratum.pieces.clone().filter(|&piece| of_pieces[piece] > 0) {
                let cluster = self.cluster_of_piece[piece] as usize;
                clusters[cluster] = add(clusters[cluster], sides(piece));
                contributes[cluster] |= !of_stratum.contains(&0);
            }
        }
        clusters.retain(|&sides| sides != [0; 2]);
        let (count, largest) = (clusters.len(), clusters.iter().map(|[own, other]| own + other).max().unwrap_or(0));
        let are_whole = clusters.iter().all(|sides| sides.contains(&0));
        let are_of_one_size = clusters.iter().all(|[own, other]| own + other == largest);
        let permuted = GroupSizes::of_pairs(if are_whole { pieces } else { rows });
        let mut least_pvalue = permuted.least_pvalue(Reduction::Sum, tail);
        if !(are_whole && are_of_one_size) {
            least_pvalue = least_pvalue.max(least_of_flips(contributes.iter().filter(|&&does| does).count(), tail));
        }
        let counted = ClusterCount { count, least_pvalue };
        Ok(match are_whole {
            _ if largest <= 1 => Arrangement::Single,
            _ if count <= 1 + usize::from(are_whole) => Arrangement::TooFew,
            true if of_pieces.iter().filter(|&&size| size > 0).count() > count => Arrangement::Spanning,
            true => Arrangement::Whole { count: counted, largest, are_of_one_size },
            false => Arrangement::Mixed { count: counted, largest },
        })
    }

    /// `layers` has one feature in each stratum, with these `scores`.
    pub fn sums<'a>(&'a self, layers: &[Layer], scores: &CentredScores, job: &Job) -> Result<ClusterSums<'a>> {
        let mut sums = memory::filled(self.sizes.len(), (CompensatedSum::default(), 0u32))?;
        let (mut sizes, mut has_missing) = (memory::collect(self.sizes.iter().copied())?, false);
        for ((Layer { ranked, .. }, of_runs), stratum) in layers.iter().zip(&scores.of_runs).zip(&self.strata) {
            ranked.for_each_entry(&self.of_row, job, |part, run| {
                let (sum, entries) = &mut sums[part as usize];
                sum.add(of_runs[run as usize]);
                *entries += 1;
            })?;
            for row in ranked.missing_rows() {
                sizes[self.of_row[row as usize] as usize] -= 1;
                has_missing = true;
            }
            let of_zero = ranked.zero_run.map_or(0.0, |run| of_runs[run]);
            for ((sum, entries), size) in sums[stratum.parts.clone()].iter_mut().zip(&sizes[stratum.parts.clone()]) {
                sum.add(f64::from(size - *entries) * of_zero);
            }
        }
        let mut of_pieces = memory::filled(self.cluster_of_piece.len(), CompensatedSum::default())?;
        self.piece_of_part.iter().zip(&sums).for_each(|(&piece, &(sum, _))| of_pieces[piece as usize].merge(sum));
        let of_pieces = memory::collect(of_pieces.iter().map(|sum| sum.value()))?;
        if !(of_pieces.iter().map(|sum| sum.abs()).sum::<f64>() * 4.0).is_finite() {
            return Err(Error::invalid("the sums of the scores are past the range of float64; scale the values down"));
        }
        Ok(ClusterSums {
            parts: self,
            of_parts: memory::collect(sums.iter().map(|(sum, _)| sum.value()))?,
            of_pieces,
            piece_sizes: self.by_piece(&sizes)?,
            sizes,
            has_missing,
            error: scores.error,
        })
    }
}

/// One feature's centred scores, summed.
pub(super) struct ClusterSums<'a> {
    parts: &'a Parts,
    of_parts: Vec<f64>,
    of_pieces: Vec<f64>,
    /// Of the parts and the pieces, without the missing values.
    sizes: Vec<u32>,
    piece_sizes: Vec<u32>,
    has_missing: bool,
    /// What one row's score may be off by.
    error: f64,
}

impl ClusterSums<'_> {
    /// `shares` has the group's share of each stratum in which it has values. `None` where the clusters are too few.
    pub fn laws<'s>(
        &self,
        group: usize,
        shares: impl Iterator<Item = (usize, f64)>,
        study: &'s Study,
    ) -> Result<Option<ClusterLaws<'s>>> {
        let arrangement = match self.has_missing {
            true => self.parts.arrangement(group, &self.sizes, &self.piece_sizes, study.plan.tail)?,
            false => self.parts.arrangements[group],
        };
        let flips = |largest: u32| {
            flips_of(self.contributions(group, shares)?, 1, 2.0 * self.error * f64::from(largest), study)
        };
        Ok(match arrangement {
            Arrangement::Single => Some(ClusterLaws::default()),
            Arrangement::TooFew => None,
            Arrangement::Spanning => return Err(refuse_spanning()),
            Arrangement::Whole { count, largest, are_of_one_size } => Some(ClusterLaws {
                permutation: Some(self.of_whole(group, self.error * f64::from(largest), study)?),
                flips: (!are_of_one_size).then(|| flips(largest)).transpose()?,
                count: Some(count),
            }),
            Arrangement::Mixed { count, largest } => {
                Some(ClusterLaws { permutation: None, flips: Some(flips(largest)?), count: Some(count) })
            }
        })
    }

    /// Each cluster's sum of (centred group) times (centred score).
    fn contributions(&self, group: usize, shares: impl Iterator<Item = (usize, f64)>) -> Result<Vec<f64>> {
        let Parts { of_group, piece_of_part, cluster_of_piece, strata, clusters, .. } = self.parts;
        let mut sums = memory::filled(*clusters, CompensatedSum::default())?;
        for part in of_group[group].iter().map(|&part| part as usize) {
            sums[cluster_of_piece[piece_of_part[part] as usize] as usize].add(self.of_parts[part]);
        }
        for (stratum, share) in shares {
            for piece in strata[stratum].pieces.clone() {
                sums[cluster_of_piece[piece] as usize].add(-share * self.of_pieces[piece]);
            }
        }
        memory::collect(sums.iter().map(|sum| sum.value()))
    }

    /// The law of permuting whole clusters within strata. Each one's sum may be off by `error`.
    fn of_whole<'s>(&self, group: usize, error: f64, study: &'s Study) -> Result<ScoreSum<'s>> {
        let (own, mut urns) = (self.parts.own_sizes(group, &self.sizes)?, Vec::new());
        for stratum in &self.parts.strata {
            let mut pieces = memory::collect(stratum.pieces.clone())?;
            pieces.retain(|&piece| self.piece_sizes[piece] > 0);
            let sums = memory::collect(pieces.iter().map(|&piece| self.of_pieces[piece]))?;
            let groups = ScoreGroup::of_computed(sums, |at| own[pieces[at]] > 0, error, study.job)?;
            memory::push(&mut urns, Urn { groups, draw: Draw::Subset })?;
        }
        Ok(ScoreSum::new(urns, &study.memo, study.job)?.with_score_error(error))
    }
}
