"""Figures that move. Python computes every frame, and the browser only shows the chosen one."""

import json
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from itertools import product
from textwrap import fill
from typing import Any

import pandas as pd

from twophase.plots._panels import Panel, Panels, curves
from twophase.plots._rows import INTERVAL, Rows
from twophase.plots._style import WIDTH, literal, publish

MOST_FRAMES = 2000  # a judgement: the page has to carry every frame


def sliders(
    compute: Callable[..., tuple[Any, str]],
    settings: Mapping[str, Iterable],
    caption: str,
    alt: str,
    number: str | None = None,
    *,
    start: Iterable | None = None,
    still: Iterable | None = None,
    label: str = "",
    reference: tuple[str, float] | None = None,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    style: str = "{:.2f}",
) -> None:
    """In a notebook, show a figure with a slider for each of the `settings`.

    `settings` maps each slider's label to its values, or to a dict from the text to show to the
    value. `compute` is called now, with one value from each slider, for every combination. It
    returns a picture and a sentence of plain text. The picture is one of these:

    - a dict or Series of numbers, drawn as bars (as dots on a log scale);
    - a table with the columns estimate, lower and upper, drawn as intervals;
    - any other table, whose columns are drawn as curves against its index. A missing value breaks
      a curve, and a value that stands alone is a dot. The index's name labels the x axis;
    - a `Panel` of points, lines and bars, or a list of two.

    `start` holds each slider's first value; by default it is the middle one. That frame is also
    the still figure, shown in print and wherever scripts may not run, unless `still` lists the
    settings to show there: values if there is one slider, and tuples of values if there are more.

    `label`, `limits` and `log` describe the axis of values, which is the same in all frames.
    `reference` is the name and value of a dotted line, and `style` formats the number beside each
    bar or interval. A `Panel` describes its own axes. The other arguments are those of `show`.
    """
    stops = {name: _stops(name, values) for name, values in settings.items()}
    grid = list(product(*stops.values()))
    if not stops or len(grid) > MOST_FRAMES:
        raise ValueError(f"Give at least one slider, and at most {MOST_FRAMES} combinations.")
    first = _positions(stops, start)
    wanted = [] if still is None else [s if isinstance(s, tuple | list) else [s] for s in still]
    printed = [_positions(stops, setting, "still") for setting in wanted] or [first]

    pictures, sentences, described = [], [], []
    for texts in grid:
        found = compute(*(stop[text] for stop, text in zip(stops.values(), texts, strict=True)))
        if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], str)):
            raise ValueError("compute must return two things: a picture and a sentence.")
        picture, sentence = found
        pictures.append(_tidy(picture))
        sentences.append(sentence)
        described.append(f"{' | '.join(texts)} -> {sentence}")

    if len({type(picture) for picture in pictures}) > 1:
        raise ValueError("compute must return the same kind of picture at every setting.")
    chart: Panels | Rows
    if isinstance(pictures[0], list):
        if label or reference or limits or log:
            raise ValueError("A Panel describes its own axes and lines: give them to it instead.")
        chart = Panels(pictures)
    elif isinstance(pictures[0], pd.DataFrame) and not set(INTERVAL) <= set(pictures[0]):
        chart = Panels(curves(pictures, label, reference, limits, log))
    else:
        chart = Rows(pictures, label, reference, limits, log, style)

    headings = {}
    for positions in printed:
        chosen = {name: list(stops[name])[k] for name, k in zip(stops, positions, strict=True)}
        headings[grid.index(tuple(chosen.values()))] = "; ".join(map(": ".join, chosen.items()))
    _draw_still(chart, headings, sentences)

    shapes: dict[tuple, int] = {}  # frames list them by number, so one that stays put is sent once
    frames = [[shapes.setdefault(shape, len(shapes)) for shape in frame] for frame in chart.frames]
    figure = chart.for_browser() | {
        "shapes": list(shapes),
        "frames": frames,
        "alt": alt,
        "sliders": [[name, list(stop)] for name, stop in stops.items()],
        "start": first,
        "sentences": sentences,
    }
    # No "<" may reach the page, where it could end the script.
    data = json.dumps(figure, separators=(",", ":")).replace("<", r"\u003c")
    script = files(__package__).joinpath("sliders.js").read_text(encoding="utf-8")
    forms = {
        "application/javascript": f"{{\n{script}\nmove(element, {data});\n}}",
        "text/plain": "\n".join([alt, *described]),
    }
    publish(caption, alt, number, forms)


def _tidy(picture: Any) -> Any:
    """A list of panels, a table or a Series."""
    parts = list(picture) if isinstance(picture, list | tuple) else [picture]
    if parts and all(isinstance(part, Panel) for part in parts):
        return parts
    return picture if isinstance(picture, pd.DataFrame) else pd.Series(picture)


def _draw_still(chart: Panels | Rows, headings: dict[int, str], sentences: list[str]) -> None:
    """The chosen frames, one above another. A frame that is alone has room for its sentence."""
    from matplotlib import pyplot as plt

    alone = len(headings) == 1
    note = fill(sentences[next(iter(headings))], 68) if alone else ""
    row = 0.4 + chart.height * (1.4 if alone and isinstance(chart, Panels) else 1)
    size = WIDTH, 0.8 + row * len(headings) + 0.18 * len(note.splitlines())
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(headings), chart.columns, squeeze=False)
    for axes, (k, heading) in zip(grid, headings.items(), strict=True):
        key = chart.draw(k, list(axes))
        # A blank title makes room, and the heading is written there from the figure's edge.
        text = literal(fill(heading, 58))
        axes[0].set_title(" \n" * text.count("\n") + " ", pad=10)
        edge = ("figure fraction", "axes fraction")
        look: dict[str, Any] = {"weight": "bold", "size": 10.5, "in_layout": False}
        axes[0].annotate(text, (0.01, 1), (0, 8), edge, "offset points", **look)
    for ax in grid[:-1].flat:
        ax.set_xlabel("")
    if note:
        figure.supxlabel(literal(note), x=0.01, ha="left", size=10.5)
    if key:
        across = max(1, min(4, 62 // (max(map(len, key)) + 7)))
        figure.set_figheight(size[1] + 0.22 * ((len(key) - 1) // across))
        names = list(map(literal, key))
        figure.legend(key.values(), names, loc="outside upper left", ncols=across, frameon=False)


def _stops(name: str, values: Iterable) -> dict[str, Any]:
    """A slider's values, by the text that is shown for each."""
    if isinstance(values, Mapping):
        pairs = [(str(text), value) for text, value in values.items()]
    else:
        pairs = [(v if isinstance(v, str) else f"{round(v, 10) + 0:,g}", v) for v in values]
    if len(pairs) < 2 or len(dict(pairs)) < len(pairs):
        raise ValueError(f"The slider {name!r} needs two or more values, all different.")
    return dict(pairs)


def _positions(
    stops: dict[str, dict[str, Any]], start: Iterable | None, what: str = "start"
) -> list[int]:
    if start is None:
        return [len(stop) // 2 for stop in stops.values()]
    wanted, positions = list(start), []
    if len(wanted) != len(stops):
        raise ValueError(f"{what} must hold one value for each of the sliders {list(stops)}.")
    for (name, stop), value in zip(stops.items(), wanted, strict=True):
        same = [_rounded(v) == _rounded(value) for v in stop.values()]
        if not any(same):
            raise ValueError(
                f"{what} gives {value!r}, which is not a value of the slider {name!r}."
            )
        positions.append(same.index(True))
    return positions


def _rounded(value: Any) -> Any:
    return round(value, 10) if isinstance(value, float) else value
