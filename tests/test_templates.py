"""Chapter 12 is a template, so it must work on a study that is not its own example."""

from pathlib import Path

import nbformat
import numpy as np
import pandas as pd

import twophase as tp

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def wilms_study():
    """The recipe for notebooks/data/wilms-study.csv."""
    cohort = tp.datasets.wilms()
    histology = {0: "favourable", 1: "unfavourable"}
    table = pd.DataFrame(
        {
            "relapse": np.where(cohort["relapse"], "yes", "no"),
            "stage": np.where(cohort["stage"] > 2, "late", "early"),
            "age": cohort["age"].round(2),
            "local": cohort["local"].map(histology),
        }
    )
    sizes = table.groupby(["local", "stage", "relapse"]).size().unstack().clip(upper=100)
    quotas = {"controls": sizes["no"], "cases": sizes["yes"]}
    table = tp.draw_phase_two(table, "relapse", ["local", "stage"], quotas, seed=1, flag="reviewed")
    table["central"] = cohort["unfavourable"].map(histology).where(table["reviewed"])
    return table.assign(reviewed=np.where(table["reviewed"], "yes", "no")).reset_index()


def test_the_example_file_follows_its_recipe():
    stored = (NOTEBOOKS / "data" / "wilms-study.csv").read_text(encoding="utf-8")
    assert stored == wilms_study().to_csv(index=False, lineterminator="\n")


def test_analysis_template_runs_on_other_settings(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"région": rng.choice(list("abc"), 900), "blood lead": rng.normal(size=900)}
    )
    data["status"] = 1 + (data["blood lead"] + rng.logistic(size=900) > 1)
    data = tp.draw_phase_two(data, "status", "région", 300, seed=1, flag="assayed", case=2)
    data.loc[~data["assayed"] | (data.index < 30), "blood lead"] = np.nan
    data.to_excel(tmp_path / "study.xlsx", index=False)
    settings = {
        "FILE": "study.xlsx",
        "OUTCOME": "status",
        "CASE": 2,
        "STRATA": ["région"],
        "PHASE_TWO": "assayed",
        "PHASE_ONE": "case-control",
        "FORMULA": "status ~ `blood lead`",
        "METHOD": "wl",
        "MISSING": "unsampled",
        "LABELS": {},
        "SAVE_AS": "result.csv",
    }

    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in nbformat.read(NOTEBOOKS / "12-analyse-your-study.ipynb", 4).cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "code" and "solution" not in tags:
            exec(cell.source, names)
        if "settings" in tags:
            assert set(settings) <= set(names)
            names |= settings

    study = tp.Study(data, "status", "région", "assayed", phase_one="case-control", case=2)
    fit = study.fit("status ~ `blood lead`", "wl", missing="unsampled")
    saved = pd.read_csv("result.csv", index_col=0)
    assert saved.loc["blood lead", "Odds ratio"] == round(np.exp(fit.params["blood lead"]), 2)
    lost = (data["assayed"] & (data.index < 30)).sum()
    assert f"{lost} of them lacked a covariate" in names["paragraph"]
    assert "weighted likelihood" in names["paragraph"]
