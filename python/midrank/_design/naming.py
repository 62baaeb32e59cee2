"""What results call the samples, the slices and the labels."""

from typing import Any, NamedTuple

from .._printing import shown_label, shown_labels
from .._types import Array
from .roles import Rows


class Names(NamedTuple):
    groups: tuple[Any, ...] | None = None
    groups_name: Any = None
    values_name: Any = None
    columns: tuple[Any, ...] | None = None
    strata_names: tuple[Any, ...] = ()
    by: Array | None = None
    by_names: tuple[Any, ...] = ()
    cluster_names: tuple[Any, ...] = ()
    covariate_names: tuple[Any, ...] = ()

    def with_rows(self, rows: Rows) -> "Names":
        names = self._replace(strata_names=rows.strata.names) if rows.strata else self
        names = names._replace(cluster_names=rows.clusters.names) if rows.clusters else names
        names = names._replace(covariate_names=rows.covariates.names) if rows.covariates else names
        return names._replace(by=rows.by.labels, by_names=rows.by.names) if rows.by else names

    def sample(self, position: int) -> str:
        """x or y in a sentence, where a bare number would not read as a group."""
        if self.groups is None:
            return "xy"[position]
        label = self.groups[position]
        if isinstance(label, str):
            return shown_label(label)
        return f"{'group' if self.groups_name is None else self.groups_name} {shown_label(label)}"

    def described(self) -> str:
        """The columns that were analysed, or nothing if they have no names."""
        values = self.values_name if self.columns is None else shown_labels(self.columns)
        if self.groups is None or (values is None and self.groups_name is None):
            return ""
        groups = "group" if self.groups_name is None else self.groups_name
        text = f"{'values' if values is None else values} by {groups}"
        roles = {
            "within": self.strata_names,
            "in clusters by": self.cluster_names,
            "given": self.covariate_names,
        }
        for words, names in roles.items():
            listed = " and ".join(str(name) for name in names if name is not None)
            text += f", {words} {listed}" if listed else ""
        return text

    def fields(self) -> dict[str, Any]:
        """Those of a result."""
        by_names = tuple(
            ("by" if len(self.by_names) == 1 else f"by_{number}") if name is None else name
            for number, name in enumerate(self.by_names)
        )
        labels = {"groups": self.groups, "by": self.by, "by_names": by_names, "columns": self.columns}
        return labels | {"data": self.described()}


UNNAMED = Names()
