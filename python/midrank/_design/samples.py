"""`Samples`: a study as one row for each observation, or for each count."""

import copy
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._inputs import options
from .._inputs.axes import along, check_axis
from .._inputs.containers import _xarray
from .._inputs.containers.frames import Column, resolve
from .._inputs.containers.reading import check_aligned, column_names, read
from .._inputs.labels.codes import combine
from .._inputs.labels.order import is_in_order_of_spelling, is_ordered_categories, rising_order
from .._inputs.values.sample import CATEGORY, NUMBER, Sample, dense_codes
from .._inputs.values.unify import comparable, stack_named_columns
from .._printing import report, shown, shown_label, shown_labels
from .._types import Array, Data, Labels
from .blocks import check_complete, check_one_cluster, shares_a_stratum
from .count_tables.cells import cells
from .declaration import Declaration
from .endpoints import listed_events, listed_values, lists_columns, read_listed_events
from .factors import Factor, in_order
from .lined_up import LinedUp
from .lookup import element
from .naming import Names
from .pickling import Fields, fields_of_rows, fields_of_values, migrated, rows_from, values_from
from .roles import TAKE_SEVERAL, Rows, along_rows, check_combination, read_rows
from .survival import check_entry, kaplan_meier, middle_rows
from .wide import in_long_form

ColumnOrData: TypeAlias = Data | Hashable

_GROUPS_SHOWN, _MEDIANS_SHOWN = 20, 4


class Samples:
    """A study in long form, which every test of two or more samples takes in place of them.

    So do the effect sizes, `null_distribution` and `plot.ecdf`. The labels are read once, here. A row
    with a missing or blank label, or a missing count, is missing, as a row with a missing value is. With
    `events` or `entry`, the medians that it prints are Kaplan and Meier's.

    Rows that lack a label of `by`, lie outside `order` or have a count of zero belong to no analysis, so
    ``nan_policy="propagate"`` takes no notice of them. An analysis is NaN if fewer than two of its groups
    have values, or if none of its strata holds two groups.

    Parameters
    ----------
    values : array_like, or one or several column names
        The response in each row. Several columns, which may also be a list of arrays, are slices, each
        analysed by itself; or for `win_statistics`, endpoints.
    groups : array_like or column name
        The label of each row's sample. A test of several groups leaves out one that has no values: its
        ``n`` is 0, and ``df`` counts the others.
    strata : array_like, or one or several column names, optional
        Sites, blocks or subjects. Values are scored and permuted within each. Paired tests match
        their samples by it: they need at most one row of each group in a stratum, and leave out
        the strata that lack one.
    counts : array_like or column name, optional
        How many times each row occurs: whole numbers, at most 2^32 - 1 in all. The result is that
        of repeating the rows.
    events : array_like or column name, or a list of them, optional
        For `logrank_test`, `pairwise` and `win_statistics`: true where an event was seen, and false where
        the time is censored. A list has one for each column of `values`, or None for one that is never
        censored. Other functions refuse it.
    entry : array_like or column name, optional
        For `logrank_test` and `pairwise`: when each subject came under observation, on the clock of `values`.
        It is at risk after that, up to and at its time.
    clusters : array_like, or one or several column names, optional
        The independent units, where each has several rows: users, patients, litters or donors. They
        change the uncertainty, and not the estimate.
    covariates : array_like, or one or several column names, optional
        Baseline measurements or categories. The scores are regressed on them, and the residuals
        are permuted. That is exact in a randomised study, and no cure for confounding in others.
    weights : array_like or column name, optional
        Sampling weights, whose scale does not matter. A row of weight zero is left out. Tests of scores
        are then Lumley and Scott's, which rest on Student's law and not on permutations.
    sampling_strata : array_like, or one or several column names, optional
        The strata of a survey. They enter only the variance. A cluster's label counts anew in each.
    by : array_like, or one or several column names, optional
        One analysis for each label, in one parallel call. Results get a first axis, with an entry
        for each label in sorted or category order. It is NaN where a sample is empty.
    order : list, optional
        The groups to use; the first is x. By default all that occur, in category order or sorted.
        A trend test needs it for words that are not in ordered categories; numbers rise by value.
    data : frame or dict, optional
        A pandas, polars or Arrow frame, or a dict, whose columns the other arguments may name. A
        polars ``LazyFrame``, a DuckDB relation or a Dask data frame is reduced by its own engine
        to the distinct rows and their counts, so it may be larger than memory.

    Attributes
    ----------
    groups : tuple
        The labels of the samples, in order.

    Examples
    --------
    >>> trial = {"pain": [2, 3, 3, 5, 4, 6, 7, 7], "arm": 4 * ["drug"] + 4 * ["placebo"]}
    >>> study = mr.Samples("pain", "arm", data=trial)
    >>> study
    Samples of pain by arm
      drug     n = 4, median 3
      placebo  n = 4, median 6.5
    >>> round(mr.rank_sum_test(study).pvalue, 4)
    0.0571
    """

    __module__ = "midrank"

    def __init__(
        self,
        values: ColumnOrData,
        groups: ColumnOrData,
        *,
        strata: ColumnOrData | None = None,
        counts: ColumnOrData | None = None,
        events: ColumnOrData | None = None,
        entry: ColumnOrData | None = None,
        clusters: ColumnOrData | None = None,
        covariates: ColumnOrData | None = None,
        weights: ColumnOrData | None = None,
        sampling_strata: ColumnOrData | None = None,
        by: ColumnOrData | None = None,
        order: Labels | None = None,
        data: Any = None,
    ) -> None:
        if values is None or groups is None:
            raise TypeError(
                f"{'values' if values is None else 'groups'} must be an array or a column name; got None"
            )
        given = locals()
        labels = {role: given[role] for role in Rows._fields}
        check_combination([role for role, each in labels.items() if each is not None])
        if listed := listed_events(events, data is not None):
            labels |= {"events": None, **listed}
        columns = resolve(
            {"values": _xarray.rows_first(values, groups), **labels}, data, several=TAKE_SEVERAL
        )
        if lists_columns(values, columns["groups"][0].data):
            columns["values"] = listed_values(columns["values"][0].data)
        self._read(columns, order, list(listed))

    @classmethod
    def from_table(
        cls,
        table: "Data",
        *,
        values: "Data | Mapping[Any, Any] | None" = None,
        groups: "Labels | str | None" = None,
    ) -> "Samples":
        """A study from its table of counts, with a row for each group and a column for each category.

        Parameters
        ----------
        table : array_like or frame
            Of shape (groups, categories) or (strata, groups, categories), without totals. The first
            row is x. In a frame such as ``pd.crosstab`` gives, the index has the groups, and any levels
            before its last are strata. Headings that are numbers are the values, in any order. Other
            categories rise from left to right, and text in order of spelling needs `values`. A row or
            column of totals is an error: it is known by a name such as "Total", or if it is the first
            or the last, by its sums. A trend follows the values of row labels that are numbers.
        values : array_like or dict, optional
            The categories' values: rising from left to right, or by heading. By default the headings
            where they are numbers, else 1, 2, 3, ...
        groups : list or column name, optional
            A label for each group, or the frame's column that holds them. The frame's own labels in
            another order put its rows in that order. By default the frame's index, else 0, 1, 2, ...;
            a frame with text headings needs one or the other. A trend test needs it for rows in order
            of spelling.

        Examples
        --------
        >>> ratings = mr.Samples.from_table([[8, 8, 3, 7], [8, 2, 6, 7]], groups=["old", "new"])
        >>> round(mr.superiority(ratings).estimate, 3)
        0.467
        """
        samples = cls.__new__(cls)
        columns, order, is_ordered, trend_order = cells(table, values, groups)
        samples._read(columns, order)
        samples._is_ordered, samples._trend_order = is_ordered, trend_order
        return samples

    @classmethod
    def from_wide(cls, frame: Any, *, blocks: bool = True) -> "Samples":
        """A study from a frame with a column for each group, such as models' scores on several data sets.

        Parameters
        ----------
        frame : frame, dict or 2-D array
            Its headings are the groups, and the first is x. Leave out any column that only names the rows.
            For a trend, headings that are numbers rise by value, and others from left to right; text in order
            of spelling has no order.
        blocks : bool
            Whether each row is a block, such as a subject or a data set, which becomes a stratum. Otherwise
            the columns are independent samples, which missing values may pad.

        Examples
        --------
        >>> scores = {"tree": [71, 80, 64, 90], "forest": [78, 83, 70, 91], "linear": [69, 81, 60, 85]}
        >>> result = mr.friedman_test(mr.Samples.from_wide(scores))
        >>> result.groups, result.mean_ranks
        (('tree', 'forest', 'linear'), (1.75, 3.0, 1.25))
        """
        samples = cls.__new__(cls)
        samples._values, samples._rows = in_long_form(frame, options.flag("blocks", blocks))
        labels = samples._groups.labels.tolist()
        is_chosen = is_ordered_categories(getattr(frame, "columns", None))
        samples._source, samples._trend_order = samples._values, None if is_chosen else rising_order(labels)
        samples._is_ordered = (
            is_chosen or samples._trend_order is not None or not is_in_order_of_spelling(labels)
        )
        samples._name(None, None)
        return samples

    def _read(
        self, columns: Mapping[str, list[Column]], order: object, events: list[str] | None = None
    ) -> None:
        self._source, self._values, value_names = _read_values(columns["values"])
        roles = {role: each for role, each in columns.items() if role in Rows._fields}
        self._rows = read_rows(roles, len(self._values.values))
        if events:
            self._rows = self._rows._replace(
                events=read_listed_events(events, columns, self._values.values.shape)
            )
        check_aligned(along_rows(columns))
        groups = self._groups
        if not len(groups.labels):
            raise ValueError("groups must have a label that is not missing, in a row whose count is not zero")
        if order is not None:
            self._rows = self._rows._replace(groups=in_order(groups, order))
        if self._rows.entry:
            times, entry = comparable([self._values, self._rows.entry])
            check_entry("entry", entry.values, along("values", times.values, 0), self._rows.in_use())
        is_chosen = order is not None or is_ordered_categories(columns["groups"][0].data)
        # The groups' positions in the order for a trend, where their own order is not that.
        self._trend_order = None if is_chosen else rising_order(groups.labels.tolist())
        self._is_ordered = is_chosen or self._trend_order is not None
        self._name(columns["values"][0].name if self._values.values.ndim == 1 else None, value_names)

    def _name(self, values_name: object, columns: tuple[Any, ...] | None) -> None:
        names = Names(tuple(self._groups.labels), self._groups.names[0], values_name, columns)
        self._names, self._roles = names.with_rows(self._rows), tuple(self._rows.columns())

    def __getstate__(self) -> Fields:
        """Plain fields, so that the pickle outlasts any change to the private classes."""
        # Only the container knows a grid's coordinates, or a time's zone.
        needs_source = _xarray.owns(self._source) or self._values.kind not in (NUMBER, CATEGORY)
        return {
            "values": fields_of_values(self._values),
            "source": self._source if needs_source and self._source is not self._values else None,
            "values_name": self._names.values_name,
            "columns": self._names.columns,
            **fields_of_rows(self._rows),
            "is_ordered": self._is_ordered,
            "trend_order": self._trend_order,
        }

    def __setstate__(self, state: Fields) -> None:
        state = migrated(state)
        self._values, self._rows = values_from(state["values"]), rows_from(state)
        self._source = self._values if state["source"] is None else state["source"]
        self._is_ordered, self._trend_order = state["is_ordered"], state["trend_order"]
        self._name(state["values_name"], state["columns"])

    @property
    def groups(self) -> tuple[Any, ...]:
        return self._names.groups or ()

    @property
    def _groups(self) -> Factor:
        assert self._rows.groups
        return self._rows.groups

    def _for_a_trend(self) -> "Samples":
        """With its groups in rising order."""
        if not self._is_ordered:
            raise ValueError(
                f"groups must have an order for a trend; got {shown_labels(self.groups, True)}: "
                "give Samples an order, list a table's row labels in groups, or use ordered categories"
            )
        if self._trend_order is None or (np.diff(self._trend_order) > 0).all():
            return self
        rising = copy.copy(self)
        groups = in_order(self._groups, self._groups.labels[self._trend_order])
        rising._rows, rising._trend_order = self._rows._replace(groups=groups), None
        rising._names = self._names._replace(groups=tuple(groups.labels))
        return rising

    def _line_up(
        self, declared: Declaration, axis: object, nan_policy: str, arithmetic: str | None, is_paired: bool
    ) -> LinedUp:
        rows, strata = self._rows, self._rows.strata
        declared.admit(self._roles, is_paired)
        if axis is None or check_axis(self._values, axis) != 0:
            raise ValueError(f"axis must be 0 for Samples, which has a row for each observation; got {axis}")
        labels = rows.for_core("blocks" if is_paired else "long", nan_policy)
        if is_paired and not strata:
            raise ValueError(
                "strata must say which rows are a pair or a block, such as each row's subject; "
                "Samples has none"
            )
        if strata:
            self._check_strata(strata, is_paired)
        if strata and is_paired:
            codes = self._groups_in_blocks(strata, nan_policy == "omit", declared.layout != "each pair")
            labels = labels._replace(groups=(codes, len(self.groups)))
        values = self._values.as_numbers(arithmetic) if arithmetic else self._values.values
        entries = []
        if rows.entry:
            values, *entries = (each.values for each in comparable([self._values, rows.entry]))
        arrays = [along("values", values, 0)]
        if rows.events is not None:
            arrays.append(np.broadcast_to(rows.events.T, arrays[0].shape))
        arrays += [np.broadcast_to(entry, arrays[0].shape) for entry in entries]
        return LinedUp(arrays, [self._values], 0, labels, self._names)

    def _each_sample(self) -> Iterator[tuple[str, Array, Array | None]]:
        """For drawing: the name, the rows and the masses of each group under each label of ``by``."""
        rows, by, masses = np.flatnonzero(self._rows.in_use()), self._rows.by, self._rows.masses()
        cell = self._groups.codes[rows] + (by.codes[rows] * len(self.groups) if by else 0)
        order = np.argsort(cell, kind="stable")
        for own in filter(len, np.split(rows[order], np.flatnonzero(np.diff(cell[order])) + 1)):
            name = ", ".join(str(factor.label_of(own[0])) for factor in (by, self._groups) if factor)
            yield name, own, None if masses is None else masses[own]

    def _check_strata(self, strata: Factor, is_paired: bool) -> None:
        rows, by, counts = np.flatnonzero(self._rows.in_use()), self._rows.by, self._rows.counts
        groups, codes = self._groups.codes[rows], strata.codes[rows].astype(np.intp)
        if not shares_a_stratum(groups, codes):
            raise ValueError(
                "strata must have a label that two groups share, or nothing can be compared; "
                f"each of {shown_labels(strata.labels, True)} has only one"
            )
        if not is_paired:
            return
        blocks = combine(by.codes[rows], codes) if by else codes
        if clusters := self._rows.clusters:
            check_one_cluster(rows, blocks, clusters, strata)
        cell = dense_codes(blocks * len(self.groups) + groups).astype(np.intp)
        times = np.bincount(cell, None if counts is None else counts[rows])[cell]
        if times.max(initial=0) > 1:
            row = rows[times.argmax()]
            where = f" where by is {shown_label(by.label_of(row), True)}" if by else ""
            raise ValueError(
                f"strata must have at most one row of each group in a paired test; the stratum "
                f"{shown_label(strata.label_of(row), True)} has {times.max():,.0f} of "
                f"{shown_label(self._groups.label_of(row), True)}{where}"
            )

    def _groups_in_blocks(self, strata: Factor, omits_missing: bool, needs_blocks: bool) -> Array:
        """The groups' codes. One that has no values in an analysis is left out, so that no block needs it."""
        rows, count, values = np.flatnonzero(self._rows.in_use()), len(self.groups), self._values.values
        groups, by = self._groups.codes[rows].astype(np.intp), self._rows.by
        analyses = by.codes[rows].astype(np.intp) if by else np.zeros(len(rows), np.intp)
        is_present = (values == values).reshape(len(values), -1).any(1)[rows] | (not omits_missing)
        if needs_blocks:
            blocks = (combine(analyses, strata.codes[rows]) if by else strata.codes[rows]).astype(np.intp)
            check_complete(groups[is_present], blocks[is_present], analyses[is_present], self._groups.labels)
        if count < 3 or is_present.all():
            return self._groups.codes
        cells, codes = analyses * count + groups, self._groups.codes.copy()
        codes[rows[~np.isin(cells, cells[is_present])]] = count
        return codes

    def _columns(self, most: int) -> list[Sample]:
        """The first columns of the values."""
        whole = self._values
        matrix = whole.values.reshape(len(whole.values), -1).T[:most]
        return (whole.columns or [Sample("values", each, whole.kind, whole.levels) for each in matrix])[:most]

    def _sizes_and_medians(self, column: int, sample: Sample) -> tuple[Array, list[str]]:
        """For the groups shown. Of two middle values that are not numbers, the lower is taken."""
        count = min(len(self.groups), _GROUPS_SHOWN)
        is_shown = self._rows.in_use() & (self._groups.codes < count) & (self._rows.events_of(column) >= 0)
        rows = np.flatnonzero(is_shown & (sample.values == sample.values))
        rows = rows[np.lexsort((sample.values[rows], self._groups.codes[rows]))]
        counts = np.ones(len(rows)) if self._rows.counts is None else self._rows.counts[rows]
        masses = counts if (all_masses := self._rows.masses()) is None else all_masses[rows]
        codes = self._groups.codes[rows].astype(np.intp)
        sizes, totals = (np.bincount(codes, each, count) for each in (counts, masses))

        def median(group: int, lower: int, upper: int) -> str:
            if not sizes[group]:
                return shown(np.nan)
            middles = [rows[lower], rows[upper]]
            if self._rows.is_censored:
                middles = middle_rows(*kaplan_meier(sample, column, self._rows, rows[codes == group]))
            if not middles:
                return "not reached"
            low, high = (element(sample, row) for row in middles)
            if sample.kind != NUMBER:
                return shown(low)
            return shown(low + 0 if low == high else low / 2 + high / 2)  # Adding zero turns -0.0 into 0.0.

        # As in `quantile`, a share within 1e-12 of a half is a half.
        reached, ends = np.cumsum(masses), np.cumsum(totals)
        places = (reached.searchsorted(ends - totals * share) for share in (0.5 + 1e-12, 0.5 - 1e-12))
        return sizes, list(map(median, range(count), *places))

    def __repr__(self) -> str:
        found = [self._sizes_and_medians(*each) for each in enumerate(self._columns(_MEDIANS_SHOWN))]
        more = " ..." if self._values.values[0].size > _MEDIANS_SHOWN else ""
        middle = "median" if self._rows.weights is None else "weighted median"
        middle = f"Kaplan-Meier {middle}" if self._rows.is_censored else middle
        lines: list[tuple[str, str | None]] = []
        for number, label in enumerate(self.groups[:_GROUPS_SHOWN]):
            sizes = " | ".join(f"{sizes[number]:,.0f}" for sizes, _ in found)
            medians = " | ".join(medians[number] for _, medians in found)
            lines.append((shown_label(label), f"n = {sizes}{more}, {middle} {medians}{more}"))
        if len(self.groups) > _GROUPS_SHOWN:
            lines.append(("...", f"{len(self.groups):,} groups in all"))
        for role in ("strata", "clusters", "sampling_strata", "by"):
            factor = getattr(self._rows, role)
            lines.append((f"({role})", factor and f"{len(factor.labels):,}: {shown_labels(factor.labels)}"))
        lines.append(("(covariates)", self._rows.covariates and self._rows.covariates.described()))
        described = self._names.described()
        title = f"Samples of {described}" if described else "Samples"
        return report(title, {name: text for name, text in lines if text})


def _read_values(columns: list[Column]) -> tuple[object, Sample, tuple[Any, ...] | None]:
    """What the values came in, the values, and the names of their columns."""
    samples = [read(name, data) for name, _, data in columns]
    source, values, names = columns[0].data, samples[0], column_names(columns[0].data)
    if columns[0].argument != "values":
        source = values = stack_named_columns("values", samples)
        names = [column.name for column in columns]
    check_axis(values, 0)
    if not len(values.values):
        raise ValueError("values must have at least one row; it is empty")
    return source, values, None if names is None else tuple(names)


def has_several_groups(x: object) -> bool:
    return isinstance(x, Samples) and len(x.groups) > 2


def third_argument(x: object, y: Any, name: str, given: Any, default: object) -> tuple[Any, Any]:
    """y and the argument after it, which moves up one place beside a `Samples`."""
    if y is None or not isinstance(x, Samples):
        return y, given
    if not (isinstance(given, type(default)) and given == default):
        raise TypeError(
            f"a Samples holds all the samples, so only {name} may follow it; got {options.shown(y)} too"
        )
    return None, y
