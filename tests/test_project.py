"""The files that describe the project agree with each other."""

import re
import tomllib
from inspect import ismodule
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import twophase
from twophase import published

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_conda_environment_installs_what_pyproject_lists():
    python, pip, by_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = ",".join(PROJECT["optional-dependencies"])
    assert (python, pip) == ("python" + PROJECT["requires-python"], "pip")
    assert by_pip == {"pip": ["--constraint constraints.txt", f"--editable .[{extras}]"]}


def test_constraints_pin_every_dependency_within_its_range():
    pins = re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.M)
    for line in sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]):
        wanted = Requirement(line)
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, line
        assert all(version in wanted.specifier for version in versions), line


@pytest.mark.parametrize("page", ["README.md", "book/index.md"])
def test_the_headline_count_is_the_ledgers(page):
    tally = published.ledger()["verdict"].value_counts()
    agree, differ = tally[["exact", "rounding", "simulation"]].sum(), tally["differs"]
    headline = f"{agree + differ:,} published numbers, of which {agree:,} agree and {differ} differ"
    assert headline in " ".join((ROOT / page).read_text(encoding="utf-8").split())


def test_every_public_name_is_in_the_api_reference():
    page = (ROOT / "book/api.md").read_text(encoding="utf-8")
    public = set()
    for name in twophase.__all__:
        member = getattr(twophase, name)
        public |= {f"{name}.{inner}" for inner in member.__all__} if ismodule(member) else {name}
    assert set(re.findall(r":: twophase\.([\w.]+)", page)) == public
