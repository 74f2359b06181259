"""The `twophase course` command. tests/install runs it from an installed package."""

import re
from pathlib import Path

import nbformat
import pytest

from twophase._course import main

MASTERS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))


def is_solution(cell):
    return "solution" in cell.metadata.get("tags", [])


def test_student_copies_lose_the_solutions_and_nothing_else(tmp_path):
    main(["course", str(tmp_path / "new" / "course")])
    for master in MASTERS:
        full = nbformat.read(master, 4).cells
        student = nbformat.read(tmp_path / "new" / "course" / master.name, 4)
        nbformat.validate(student)
        blanks = [cell for cell in student.cells if cell.source == "# Your answer"]
        rest = [cell.id for cell in student.cells if cell not in blanks]
        assert rest == [cell.id for cell in full if not is_solution(cell)]
        assert len(blanks) == sum(cell.source.count("### Exercise") for cell in full)


def test_solutions_are_kept_on_request(tmp_path):
    main(["course", str(tmp_path), "--solutions"])
    for master in MASTERS:
        full, copy = (nbformat.read(path, 4).cells for path in (master, tmp_path / master.name))
        assert [(c.id, c.get("outputs") == []) for c in copy] == [
            (c.id, c.get("outputs") == []) for c in full
        ]
        assert sum(map(is_solution, copy)) == sum(map(is_solution, full))


def test_links_work_in_the_new_folder(tmp_path):
    main(["course", str(tmp_path)])
    links = [
        path.parent / target
        for path in [*tmp_path.glob("*.ipynb"), *tmp_path.glob("book/*.md")]
        for target in re.findall(r"\]\(([\w./-]+\.(?:md|ipynb))[)#]", path.read_text("utf-8"))
    ]
    assert len(links) > 50
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("flags", [[], ["--solutions"]])
def test_a_students_work_is_never_overwritten(tmp_path, capsys, flags):
    work = tmp_path / MASTERS[0].name
    work.write_text("my answers")
    main(["course", str(tmp_path), *flags])
    assert work.read_text() == "my answers"
    assert (tmp_path / MASTERS[1].name).exists()
    assert f"as they were: {work.name}" in capsys.readouterr().out


def test_a_file_in_place_of_the_folder_is_named(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(SystemExit) as stopped:
        main(["course", str(tmp_path / "notes")])
    assert stopped.value.code == 1
    assert f"cannot write to {tmp_path / 'notes'}" in capsys.readouterr().err
    assert (tmp_path / "notes").read_text() == "mine"
