"""The architecture page is true: its folders, their order, and its example. The reference is whole."""

import re
from pathlib import Path

import midrank as mr
import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text()


def listed_under(heading):
    """The modules in the first column of a table, from the top."""
    table = PAGE.split(f"| In `{heading}` |")[1].split("\n\n")[0]
    return re.findall(r"^\| `(\w+)(?:/|\.rs)` \|", table, re.MULTILINE)


def used_by(module, folder):
    """The folder's modules that one of them names, outside its tests."""
    files = (
        [folder / f"{module}.rs"] if (folder / f"{module}.rs").exists() else (folder / module).rglob("*.rs")
    )
    prefix = "::".join(["crate", *folder.relative_to(ROOT / "src").parts])
    for file in files:
        if "tests" not in str(file.relative_to(folder)):
            code = file.read_text().split("#[cfg(test)]\nmod tests {")[0]
            is_top = file.parent == folder or file == folder / module / "mod.rs"
            yield from re.findall(rf"(?:{prefix}{'|use super' if is_top else ''})::([a-z_]+)\b", code)


@pytest.mark.parametrize("heading", ["src/", "src/null/"])
def test_each_module_is_listed_and_uses_only_those_above_it(heading):
    folder, modules = ROOT / heading, listed_under(heading)
    assert set(modules) == {path.stem for path in folder.iterdir()} - {"lib", "mod"}
    for position, module in enumerate(modules):
        assert set(used_by(module, folder)) <= set(modules[: position + 1]), module


def test_the_example_is_a_real_test():
    listing = PAGE.split("```rust\n")[1].split("```")[0]
    assert listing in (ROOT / "src" / "inference" / "brunner_munzel.rs").read_text()


def test_the_declared_example_is_a_real_test():
    source = (ROOT / "python" / "midrank" / "_hypotheses" / "anderson_darling.py").read_text()
    listing = "@per_slice" + PAGE.split("```text\n@per_slice")[1].split("```")[0]
    assert set(listing.splitlines()) - {"    ..."} <= set(source.splitlines())


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    assert sorted([*listed, "__version__", "plot"]) == mr.__all__
