"""The data in a pickle, found without loading it: nothing that it names is imported or called.

pandas pickles lists of names and arrays of text. Their opcodes are followed here on a stack of plain values.
A call is only written down, and those that stand for NumPy's scalars and arrays are then read as data.
"""

import pickletools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_LITERAL = re.compile(r"(SHORT_)?(BIN)?(UNICODE|STRING|BYTES|BYTEARRAY|INT|LONG|FLOAT)\d?")
_SEQUENCE = re.compile(r"(EMPTY_)?(LIST|TUPLE)\d?")
_PLAIN_TYPE = re.compile(r"[Ubiuf]\d+")


@dataclass
class Call:
    name: str
    """Without its module."""
    arguments: Any = ()
    state: Any = None


def data_in(pickled: bytes) -> Any:
    """Texts, numbers, dictionaries, and lists for all sequences. An array is the flat list of its values."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    for code, argument, _ in pickletools.genops(pickled):
        name = code.name
        if name == "MARK":
            marks.append(len(stack))
        elif name.endswith("PUT") or name == "MEMOIZE":
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument])
        elif name not in ("PROTO", "FRAME", "STOP"):
            before = code.stack_before
            if pickletools.markobject in before:
                start = marks.pop() - before.index(pickletools.markobject)
            else:
                start = len(stack) - len(before)
            stack[start:] = [_result(name, argument, stack[start:])]
    return _unwrapped(stack[-1])


def _result(name: str, argument: Any, taken: list[Any]) -> Any:
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    if _LITERAL.fullmatch(name):
        return argument
    if _SEQUENCE.fullmatch(name):
        return taken
    if name in ("DICT", "EMPTY_DICT"):
        return dict(zip(taken[::2], taken[1::2], strict=True))
    if name in ("GLOBAL", "STACK_GLOBAL"):
        return Call((argument or taken[1]).split()[-1])
    if name in ("REDUCE", "NEWOBJ"):
        return _call(taken[0].name, taken[1])
    target, *items = taken or [None]
    if name.startswith("APPEND"):
        target.extend(items)
    elif name.startswith("SETITEM"):
        target.update(zip(items[::2], items[1::2], strict=True))
    elif name == "BUILD":
        target.state = items[0]
    else:
        raise ValueError(f"a pickle in it holds more than data ({name})")
    return target


def _call(name: str, arguments: list[Any]) -> Any:
    if name == "encode":  # How the oldest protocol writes bytes.
        return arguments[0].encode("latin-1")
    if name == "bytes":
        return b""
    if name == "scalar" and _PLAIN_TYPE.fullmatch(code := arguments[0].arguments[0]):
        return np.frombuffer(arguments[1], code)[0].item() if code != "U0" else ""
    return Call(name, arguments)


def _unwrapped(value: Any) -> Any:
    """An array of objects has their list as the last part of its state."""
    return value.state[-1] if isinstance(value, Call) and value.name == "_reconstruct" else value
