"""R's binary serialisation, as in .rds and .RData files. Nothing in them is run.

The rdata library stops at a raw vector, which every object with reference sequences holds, so it is read here.
"""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsvcmm_cli.readers.containers.source import Source, damaged

SIGNATURES = (b"X\n\0\0", b"RDX2\n", b"RDX3\n")
NA_INTEGER = -(2**31)
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING, _LOGICAL, _STRINGS, _BYTE_CODE = 1, 2, 4, 6, 9, 10, 16, 21
_POINTER, _WEAK_REFERENCE, _S4, _COMPACT, _REFERENCE = 22, 23, 25, 238, 255
_PAIRS = {_PAIRLIST, 3, 5, _CALL, 17}
_LISTS, _PRIMITIVES, _NAMED_ENVIRONMENTS = {19, 20}, {7, 8}, {248, 249, 250}
_CONSTANTS = {241, 242, 247, 251, 252, 253, 254}
_ARRAYS = {_LOGICAL: ">i4", 13: ">i4", 14: ">f8", 15: ">c16", 24: "u1"}
_CODE_REFERENCE, _CODE_DEFINITION, _CODE_WITH_ATTRIBUTES = 243, 244, (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1 = 1 << 9, 1 << 10, 1 << 14
_MOST_COMPACT_ITEMS = 10**8
_INTEGER = struct.Struct(">i")


@dataclass
class RObject:
    """`value` is an array, a list of strings or of objects, a symbol's name, or None.

    An S4 object's slots are its attributes. A pairlist or an environment is a list with names.
    """

    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    is_logical: bool = False

    def __getitem__(self, name: str) -> "RObject":
        """An attribute or slot, or NULL."""
        return self.attributes.get(name) or RObject()

    @property
    def strings(self) -> list[Any]:
        return self.value if isinstance(self.value, list) else []

    @property
    def classes(self) -> list[str]:
        return self["class"].strings

    def named(self) -> dict[str, "RObject"]:
        names = self["names"].strings or [None] * len(self.strings)
        return {name or str(at): item for at, (name, item) in enumerate(zip(names, self.strings, strict=True), 1)}


def read_objects(source: Source) -> dict[str, RObject]:
    """The objects of a workspace by name, or the one object of an .rds file under ''."""
    data = source.read()
    is_workspace = data.startswith(b"RDX")
    try:
        stream = _Stream(data, 7 if is_workspace else 2)
        version, _, _ = stream.integer(), stream.integer(), stream.integer()
        if version > 2:
            stream.take(stream.integer())
        top = stream.item()
        return top.named() if is_workspace else {"": top}
    except (struct.error, ValueError, IndexError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise damaged(source.name, f"invalid R data: {error}") from None


class _Stream:
    def __init__(self, data: bytes, position: int) -> None:
        self._data, self._position = data, position
        self._references: list[RObject] = []

    def integer(self) -> int:
        self._position += 4
        return int(_INTEGER.unpack_from(self._data, self._position - 4)[0])

    def take(self, size: int) -> memoryview:
        start, self._position = self._position, self._position + size
        if size < 0 or self._position > len(self._data):
            raise ValueError("it ends early")
        return memoryview(self._data)[start : self._position]

    def item(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        kind = flags & 255
        if kind in _CONSTANTS:
            return RObject()
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self.integer()) - 1]
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == _COMPACT:
            return self._expanded(self.item(), self.item(), self.item())
        item = RObject(is_logical=kind == _LOGICAL)
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._references.append(item)
        if kind == _ENVIRONMENT:
            self._fill_environment(item)
        else:
            item.value = self._value(kind, flags)
            if flags & _HAS_ATTRIBUTES:
                item.attributes = self.item().named()
        return item

    def _value(self, kind: int, flags: int) -> Any:
        if kind in _ARRAYS:
            form = np.dtype(_ARRAYS[kind])
            return np.frombuffer(self.take(self._length() * form.itemsize), form)
        if kind == _SYMBOL:
            return self._string(self.integer())
        if kind == _STRING:
            return self._string(flags)
        if kind == _STRINGS or kind in _NAMED_ENVIRONMENTS:
            self.take(0 if kind == _STRINGS else 4)
            return [self._string(self.integer()) for _ in range(self._length())]
        if kind in _LISTS:
            return [self.item() for _ in range(self._length())]
        if kind == _POINTER:
            return [self.item(), self.item()]
        if kind in _PRIMITIVES:
            self.take(self.integer())
        elif kind == _BYTE_CODE:
            self.integer()
            self._skip_byte_code()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"an object of unknown type {kind}")
        return None

    def _length(self) -> int:
        length = self.integer()
        return int.from_bytes(self.take(8)) if length == -1 else length

    def _string(self, flags: int) -> str | None:
        if (length := self.integer()) == -1:
            return None
        letters = self.take(length)
        try:
            return str(letters, "latin-1" if flags & _IS_LATIN_1 else "utf-8")
        except UnicodeDecodeError:  # the native encoding of R on Windows, before 4.2
            return str(letters, "cp1252", "replace")

    def _pairs(self, flags: int) -> RObject:
        names, items = [], []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item().value if flags & _HAS_TAG else None
            names.append(tag if isinstance(tag, str) else None)
            items.append(self.item())
            flags = self.integer()
        end = self.item(flags)
        if end.value is not None:
            names.append(None)
            items.append(end)
        return RObject(items, {"names": RObject(names)})

    def _fill_environment(self, environment: RObject) -> None:
        _, _, frame, buckets, _ = self.integer(), self.item(), self.item(), self.item(), self.item()
        members = {name: item for pairs in (frame, *buckets.strings) for name, item in pairs.named().items()}
        environment.value, environment.attributes = list(members.values()), {"names": RObject(list(members))}

    @staticmethod
    def _expanded(info: RObject, state: RObject, attributes: RObject) -> RObject:
        """R saves 1:n, as.character(1:n) and sorted vectors in short forms."""
        form, item = info.value[0].value, RObject(attributes=attributes.named())
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            if length <= _MOST_COMPACT_ITEMS:
                item.value = start + step * np.arange(int(length))
        elif form == "deferred_string":
            numbers = state.value[0].value.tolist()
            item.value = [None if x == NA_INTEGER or x != x else _r_text(x) for x in numbers]
        elif form.startswith("wrap_"):
            item.value, item.is_logical = state.value[0].value, state.value[0].is_logical
        return item

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_code_constant(kind)

    def _skip_code_constant(self, kind: int) -> None:
        while kind in (_CODE_DEFINITION, _CALL, _PAIRLIST, *_CODE_WITH_ATTRIBUTES):
            if kind == _CODE_DEFINITION:
                _, kind = self.integer(), self.integer()
            if kind in _CODE_WITH_ATTRIBUTES:
                self.item()
            self.item()
            self._skip_code_constant(self.integer())
            kind = self.integer()
        if kind == _CODE_REFERENCE:
            self.integer()
        else:
            self.item()


def _r_text(number: float) -> str:
    """As R's as.character writes it, with 100000 as 1e+05 unless it is an integer."""
    fixed = f"{number:.15g}"
    short = np.format_float_scientific(number, 14, trim="-")
    return short if isinstance(number, float) and len(short) < len(fixed) else fixed
