"""The API reference as plain Markdown, since JupyterLab shows Sphinx's directives as raw text."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

_BLOCK = re.compile(r"(?ms)^```\{eval-rst\}\n(.*?)^```$")
_DIRECTIVE = re.compile(r"\.\. auto(\w+):: ([\w.]+)(\(\))?((?:\n +:.*)*)")


def with_reference(page: str) -> str:
    """Put the signatures and docstrings in place of each block of autodoc directives."""

    def entries(block: re.Match) -> str:
        found = _DIRECTIVE.findall(block[1])
        return "\n\n".join(part for directive in found for part in _entry(*directive))

    return _BLOCK.sub(entries, page)


def _entry(kind: str, name: str, no_arguments: str, options: str) -> Iterator[str]:
    thing = resolve_name(name)
    yield f"### {name}"
    if kind == "data":
        yield f"```python\n{name} = {thing!r}\n```"
        return
    if kind != "exception" and not no_arguments:
        yield f"```python\n{name}{_signature(thing)}\n```"
    yield _described(thing)
    if inspect.isclass(thing) and ":no-members:" not in options:
        inherited = thing.__mro__ if ":inherited-members:" in options else [thing]
        for label, member in (item for owner in inherited for item in vars(owner).items()):
            member = getattr(member, "__func__", member)
            called = inspect.isfunction(member)
            described = called or isinstance(member, property | cached_property)
            if described and member.__doc__ and not label.startswith("_"):
                yield f"**`{thing.__name__}.{label}{_signature(member) if called else ''}`**"
                yield _described(member)


def _signature(thing: Any) -> str:
    parameters = inspect.signature(thing).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(plain))


def _described(thing: Any) -> str:
    """A docstring, with the little that differs between reStructuredText and Markdown changed."""
    text = re.sub(r":\w+:`~?", "`", inspect.getdoc(thing) or "").replace("``", "`")
    text = re.sub(r"(?m)::$", ":", text)
    text = re.sub(r"(?m)^:param (\w+):", r"- `\1`:", text)
    return re.sub(r"(?m)^>>> .*(?:\n.+)*", lambda example: f"```pycon\n{example[0]}\n```", text)
