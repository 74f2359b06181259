"""A lecturer's route: install the package somewhere else, write the course, and validate it."""

import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CHAPTERS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))


def run(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed to a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", *identity, "commit", "-m", "Copy the project", cwd=folder)
    return folder


def install(requirement, folder):
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    run(scripts / "pip", "install", "-c", ROOT / "constraints.txt", requirement, cwd=folder)
    return scripts


@pytest.fixture(autouse=True)
def away_from_the_checkout(monkeypatch):
    for name in ("JUPYTER_PATH", "PYTHONPATH"):
        monkeypatch.delenv(name, raising=False)


def test_solutions_from_a_wheel_pass_nbval(repository, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, repository, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    scripts = install(f"{wheel}[course]", tmp_path)
    run(scripts / "twophase", "course", "lecturer", "--solutions", cwd=tmp_path)
    report = run(scripts / "pytest", "--nbval", cwd=tmp_path / "lecturer")
    assert [name for name in CHAPTERS if name not in report] == []


def test_student_copies_from_a_git_url_run(repository, tmp_path):
    url = repository.as_uri().replace("file://", "file://localhost")  # older pips need a host
    scripts = install(f"twophase[course] @ git+{url}", tmp_path)
    run(scripts / "twophase", "course", "student", cwd=tmp_path)
    assert all('"solution"' not in (tmp_path / "student" / n).read_text("utf-8") for n in CHAPTERS)
    report = run(scripts / "pytest", "--nbval", cwd=tmp_path / "student")
    assert [name for name in CHAPTERS if name not in report] == []
