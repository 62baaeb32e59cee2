//! What the innermost steps take, in nanoseconds on one core.
//!
//! Methods are chosen by predicted time and never by a clock, so that results repeat. The figures
//! are from an AMD EPYC. `make bench ROWS=costs` sets the time of each kind of work beside its
//! prediction; a factor of two either way changes only which right answer comes.

// Exact sums.

/// One multiplication and addition in the recursion's table, and starting on a row of it.
pub const RECURSION_CELL: f64 = 0.3;
pub const RECURSION_ROW: f64 = 15.0;
/// Without ties: for each sum, one factor of its generating function, and turning it into a probability.
pub const PARTITION_TERM: f64 = 2.0;
pub const PARTITION_ATOM: f64 = 15.0;
/// One branch in counting.
pub const COUNTING_NODE: f64 = 70.0;
/// One probe of a search that itself searches the groups, for each doubling of their number.
pub const COUNTING_PROBE: f64 = 3.0;
/// One term of a hypergeometric tail.
pub const COUNTING_TERM: f64 = 2.0;
/// One step of a sweep over three groups.
pub const COUNTING_STEP: f64 = 6.0;
/// One entry merged into a sorted list of sums, and one paired off with the other half's.
pub const LIST_ENTRY: f64 = 20.0;
pub const LIST_PAIRING: f64 = 25.0;
/// One tie group's factor of the characteristic function, its logarithm, and one point of a scan.
pub const FOURIER_CHORD: f64 = 15.0;
pub const FOURIER_LOGARITHM: f64 = 50.0;
pub const FOURIER_SCAN: f64 = 6.0;
/// What any route but counting takes for each tie group, at the very least.
pub const ROUTE_GROUP: f64 = 50.0;

// Exact laws of other statistics.

/// In Smirnov's band: a cell, a value, a path that leaves, and a term of a leap over a tie run.
pub const BAND_CELL: f64 = 0.2;
pub const BAND_STEP: f64 = 15.0;
pub const BAND_EXIT: f64 = 15.0;
pub const BAND_TERM: f64 = 0.5;
/// In the network of tables: an edge, an entry sorted, and adding two weights or their logarithms.
pub const NETWORK_EDGE: f64 = 20.0;
pub const NETWORK_SORT: f64 = 20.0;
pub const NETWORK_SUM: f64 = 1.5;
pub const NETWORK_LOG_SUM: f64 = 20.0;
/// For Kendall's generating function: a point on the circle, and a factor in the search for its radius.
pub const INVERSION_POINT: f64 = 70.0;
pub const INVERSION_FACTOR: f64 = 1000.0;
/// One product in the convolution of strata's laws.
pub const CONVOLVED_TERM: f64 = 0.3;
/// One placing of the order statistics behind a median or quartiles.
pub const QUANTILE_OUTCOME: f64 = 10.0;
/// One split of the values, listed and judged.
pub const LISTED_SPLIT: f64 = 25.0;
/// For each group of a partial table, and four more: finishing it, and merging it with others.
pub const TABLE_VISIT: f64 = 5.0;
pub const TABLE_MERGE: f64 = 15.0;
/// For each treatment: adding one arrangement of a block to a vector of rank sums, and merging that with others.
pub const BLOCK_MERGE: f64 = 9.0;
/// A cell of the dense tables of three groups, and starting on a row of them.
pub const DENSE_CELL: f64 = 2.0;
pub const DENSE_ROW: f64 = 60.0;
/// One coordinate of a sum of vectors, under one pattern of their signs.
pub const FLIPPED_COORDINATE: f64 = 0.2;

// Resampling.

/// 64 random bits, one by one and from eight generators side by side.
pub const RANDOM_WORD: f64 = 0.9;
pub const WIDE_RANDOM_WORD: f64 = 0.3;
/// Looking up one limb of the scores that 64 bits choose, and matching two half draws by their counts.
pub const LOOKUP_WORD: f64 = 0.2;
pub const MATCHED_HALVES: f64 = 5.0;
/// One try at flipping a bit of a subset.
pub const SUBSET_FLIP: f64 = 1.8;
/// Summing the scores that 64 bits choose.
pub const SUM_WORD: f64 = 0.8;
/// Dealing one item by a shuffle or to a random free place, and listing one of a subset.
pub const SHUFFLED_ITEM: f64 = 3.0;
pub const SCATTERED_ITEM: f64 = 7.0;
/// Past so many places their bits are in no cache, and dealing an item to one takes longer.
pub const CACHED_PLACES: usize = 1 << 26;
pub const FAR_SCATTERED_ITEM: f64 = 100.0;
pub const LISTED_ITEM: f64 = 2.0;
/// Counting concordant pairs: for each pair in a sweep, or for each occupied cell.
pub const SWEPT_PAIR: f64 = 16.0;
pub const SORTED_CELL: f64 = 60.0;
/// For statistics of cumulative counts: a run in a sweep, and a point in the pass of one step.
pub const CUMULATED_RUN: f64 = 2.5;
pub const PAIRED_POINT: f64 = 0.12;
/// In the search for a tail of quantiles: drawing one order statistic, and adding one stratum to a combination.
pub const DRAWN_ORDER_STATISTIC: f64 = 300.0;
pub const COMBINED_STRATUM: f64 = 20.0;
/// A caller's function of a few NumPy reductions: for each split, and each of its values.
pub const CALLED_SPLIT: f64 = 200.0;
pub const CALLED_VALUE: f64 = 7.0;
/// Giving whole clusters other groups and finding a statistic afresh: for each table, and each of its rows.
pub const REGROUPED_TABLE: f64 = 600.0;
pub const REGROUPED_ROW: f64 = 25.0;
/// The same for a row, where only the first group's share of each tie run is read.
pub const MARKED_ROW: f64 = 6.0;
/// For each unit and group: dealing under a tilt, and finding the tilted chances.
pub const TILTED_UNIT: f64 = 12.0;
pub const TILTED_CHANCE: f64 = 50.0;
/// One call of a caller's function.
pub const CALL: f64 = 15e3;
/// For max T of pairs: sorting a sample's holding of a class into its list, and trading one in a step; merging it with another
/// sample's, and starting on a stratum; and listing a table.
pub const DEALT_HOLDING: f64 = 10.0;
pub const TRADED_HOLDING: f64 = 60.0;
pub const MERGED_HOLDING: f64 = 6.0;
pub const MERGED_STRATUM: f64 = 15.0;
pub const LISTED_TABLE: f64 = 100.0;
/// For max T of features: one score in the sum of a draw. For both: one member's own tail at one threshold.
pub const TILED_SCORE: f64 = 0.1;
pub const OWN_TAIL: f64 = 2e4;
/// Drawing one event from its risk set.
pub const DRAWN_EVENT: f64 = 6.0;
/// One step of a hypergeometric draw.
pub const HYPERGEOMETRIC_STEP: f64 = 2.0;
/// In splitting: ranking and copying an arrangement, taking up each of its items, and proposing a step.
pub const PARTICLE: f64 = 150.0;
pub const ENTERED_ITEM: f64 = 4.0;
pub const STEP: f64 = 22.0;

// All pairs of many variables.

/// One product of 16-bit ranks, one pair of observations in Kendall's bits, and one row crossed for Spearman's rho.
pub const RANK_PRODUCT: f64 = 0.015;
pub const SIGN_BIT: f64 = 0.02;
pub const CROSSED_ROW: f64 = 5.0;
