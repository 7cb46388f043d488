"""The public functions and classes as Markdown, from their signatures and docstrings."""

from collections.abc import Iterator
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import griffe

import pypsa_coopt as co

_WIDTH = 100
_STARS = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}


@cache
def _package() -> Any:
    return griffe.load("pypsa_coopt", search_paths=[Path(co.__file__).parents[1]])


def accessor() -> str:
    return "\n\n".join(filter(None, _contents(_package()["accessor.CooptAccessor"], "n.coopt.", "###")))


def functions() -> str:
    public = (_package()[name] for name in co.__all__)
    return "\n\n".join(_function(one, "co.", "###") for one in public if one.is_function)


def classes() -> str:
    public = (_package()[name] for name in co.__all__)
    return "\n\n".join(part for one in public if one.is_class for part in _class(one) if part)


def _members(one: Any) -> list[Any]:
    return [member for name, member in one.members.items() if not name.startswith("_")]


def _class(one: Any) -> Iterator[str]:
    yield f"### {one.name}"
    yield from _contents(one, f"{one.name}.", "####")


def _contents(one: Any, owner: str, heading: str) -> Iterator[str]:
    yield _docstring(one)
    yield "\n".join(
        _item(f"`{member.name}`" + f" (`{member.annotation}`)" * bool(member.annotation), _docstring(member))
        for member in _members(one)
        if member.is_attribute
    )
    yield from (_function(member, owner, heading) for member in _members(one) if member.is_function)


def _function(one: Any, owner: str, heading: str) -> str:
    words: list[str] = []
    for parameter in (each for each in one.parameters if each.name not in ("self", "cls")):
        if parameter.kind is griffe.ParameterKind.keyword_only and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = _STARS.get(parameter.kind, "")
        default = "" if stars or parameter.default is None else f" = {parameter.default}"
        words.append(f"{stars}{parameter.name}: {parameter.annotation}{default}")
    signature = f"{owner}{one.name}({', '.join(words)}) -> {one.returns}"
    if len(signature) > _WIDTH:
        signature = "\n".join(
            [f"{owner}{one.name}(", *(f"    {word}," for word in words), f") -> {one.returns}"]
        )
    return f"{heading} {one.name}\n\n```python\n{signature}\n```\n\n{_docstring(one)}".strip()


def _docstring(one: Any) -> str:
    parts = []
    for section in one.docstring.parse("numpy", warnings=False) if one.docstring else []:
        if section.kind is griffe.DocstringSectionKind.text:
            parts.append(section.value)
        elif section.kind in (griffe.DocstringSectionKind.returns, griffe.DocstringSectionKind.raises):
            title = section.kind.value.capitalize()
            parts += [f"**{title}** `{each.annotation}`. {each.description}" for each in section.value]
        elif section.kind is griffe.DocstringSectionKind.admonition:
            parts.append(f"**{section.title}.** {section.value.description}")
        else:
            # Names that share a description stand together.
            groups = groupby(section.value, lambda each: each.description)
            items = (_item(", ".join(f"`{each.name}`" for each in same), text) for text, same in groups)
            parts.append("\n".join(items))
    return "\n\n".join(parts)


def _item(name: str, text: str) -> str:
    return f"- {name}: {' '.join(text.split())}".removesuffix(": ")
