"""Calls with known answers. Each line of ``cases`` says where its right value comes from."""

import builtins
import json
from pathlib import Path

import midrank as mr
import numpy as np
import pandas as pd
import pytest

FILES = sorted((Path(__file__).parents[1] / "cases").glob("*.jsonl"))
CASES = [json.loads(line) for file in FILES for line in file.read_text().splitlines()]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case):
    if "polars" in case["call"]:
        pytest.importorskip("polars")
    if "raises" in case:
        with pytest.raises(getattr(builtins, case["raises"])):
            eval(case["call"], {"mr": mr, "np": np, "pd": pd})
    else:
        found = np.asarray(eval(case["call"], {"mr": mr, "np": np, "pd": pd}), float)
        assert found == pytest.approx(np.asarray(case["expect"], float), rel=case["rtol"], abs=0, nan_ok=True)
