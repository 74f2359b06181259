"""The files that describe the project agree with each other."""

import re
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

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
