"""The verdict rules, and the ledger's own consistency."""

import pandas as pd
import pytest

from twophase import published
from twophase.published import LedgerError, Rounded, Simulated, _ledger
from twophase.published._verdicts import VERDICTS, Printed, earned


@pytest.mark.parametrize(
    ("printed", "value", "verdict"),
    [
        ("0.96", 0.9649, "exact"),
        ("0.96", 0.9651, "rounding"),
        ("0.96", 0.9751, "differs"),
        ("0.960", 0.9649, "differs"),
        ("1,192", 1192.4, "exact"),
        ("80.2%", 80.24, "exact"),
        ("-.856", -0.8557, "exact"),
        (">99", 99.3, "exact"),
        (">99", 97.5, "differs"),
        ("<0.001", 0.0001, "exact"),
        ("0.57", Rounded(0.60, 0.571), "rounding"),
        ("0.57", Rounded(0.60, 0.58), "differs"),
        ("0.50", Simulated(0.561, 0.01), "simulation"),
        ("0.50", Simulated(0.562, 0.01), "differs"),
        ("0.50", Simulated(0.55, 0.01, paper_se=0), "differs"),
    ],
)
def test_verdict_rules(printed, value, verdict):
    assert earned(Printed.read(printed), value) == verdict


def test_a_value_must_earn_its_recorded_verdict():
    hanley = published.Paper("hanley2005")
    assert "printed 0.96, ours 0.961, exact" in repr(hanley.check({"fig1.crude_or": 0.961}))
    for values, message in [
        ({"fig1.crude_or": 0.97}, "earns 'rounding'"),
        ({"eq1.variance": 0.0797}, "earns 'exact'"),
        ({"fig1.crude_or": float("nan")}, "not finite"),
        ({"fig1.N.v_cases": 23}, "recorded as input"),
    ]:
        with pytest.raises(LedgerError, match=message):
            hanley.check(values)
    with pytest.raises(ValueError, match="no entry 'nothing'"):
        hanley.check({"nothing": 1})


def test_a_value_that_differs_is_pinned():
    with pytest.raises(LedgerError, match="pins it"):
        published.Paper("wild2008").check({"fig1.Intercept.lower": -0.99})


def test_a_shift_that_every_cell_hides_is_found(monkeypatch):
    blank = dict.fromkeys(["location", "quantity", "ours", "note", "shifted"], "")
    entries = {"id": list("abcdefghi"), "printed": "1.000", "verdict": "simulation", "column": "c"}
    monkeypatch.setattr(_ledger, "_read", lambda paper: pd.DataFrame(entries | blank))
    paper = published.Paper("huque2016")
    assert len(paper.check(dict.fromkeys("abcdefghi", Simulated(1.01, 0.01))).table) == 9
    with pytest.raises(LedgerError, match="so it is shifted"):
        paper.check(dict.fromkeys("abcdefghi", Simulated(1.03, 0.01)))
    with pytest.raises(LedgerError, match="in one call"):
        paper.check({"a": Simulated(1.03, 0.01)})


def test_the_ledger_is_well_formed():
    entries = published.ledger()
    assert not entries.duplicated(["paper", "id"]).any()
    assert entries["verdict"].isin(VERDICTS).all()
    assert (entries[["location", "quantity", "chapter"]] != "").all(axis=None)
    assert all(Printed.read(text).unit > 0 for text in entries["printed"])
    differs = entries["verdict"] == "differs"
    assert (entries.loc[differs, ["ours", "note"]] != "").all(axis=None)
    assert (entries.loc[~differs, "ours"] == "").all()
