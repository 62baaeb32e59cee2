"""Running a test: its plan, its progress bar, its trip to an executor, and its columns of numbers."""

from .dispatch import per_observation, per_slice
from .executor import check_executor
from .methods import method_names
from .outcomes import Columns, Outcomes, cluster_fields, issue_warning, issue_warnings, shaped, sizes_in
from .plan import Plan, make_plan
from .progress import check_progress, reporting
from .runner import PreparedTest, run_test

__all__ = [
    "Columns",
    "Outcomes",
    "Plan",
    "PreparedTest",
    "check_executor",
    "check_progress",
    "cluster_fields",
    "issue_warning",
    "issue_warnings",
    "make_plan",
    "method_names",
    "per_observation",
    "per_slice",
    "reporting",
    "run_test",
    "shaped",
    "sizes_in",
]
