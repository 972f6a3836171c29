"""Finds the definition of a message type and builds its decoder."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import Typesdict
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_DEFINITION_CHARS, MAX_FIXED_ARRAY_ENTRIES
from barrier_ros.logs.bags.cdr_layout import Stencil
from barrier_ros.logs.bags.storage import Channel, Damage
from barrier_ros.state.sources.field_paths import parse_path

Decoder = Callable[[bytes], Any]

# rosbags turns type names into Python code, so nothing else may pass for one.
_TYPE_NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*){1,3}", re.ASCII)
_IDL_PART = re.compile(r"^={10,}\nIDL: .*\n", re.MULTILINE)
_PARSING_ERRORS = (
    TypesysError,
    ValueError,
    LookupError,
    AssertionError,
    RecursionError,
    SyntaxError,
)
_DECODING_ERRORS = (SerdeError, struct.error, ValueError, IndexError, AssertionError)
_MAX_STENCILS = 32
_CDR_LITTLE_ENDIAN = b"\0\1"


def full_type_name(name: str) -> str:
    """`nav_msgs/Odometry` as ROS 2 spells it."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def decoder_for(
    channel: Channel,
    msg_paths: Sequence[Path],
    fields: Sequence[str],
    rename: Callable[[Any], object] | None = None,
) -> Decoder:
    """A decoder that raises Damage. Given field paths, only those and the header are up to date
    in what it returns, and only until its next call.

    A type comes from the bag, else from `msg_paths`, else from the standard ROS 2 packages.
    `rename` changes the texts in a message.
    """
    name = full_type_name(channel.type)
    if channel.encoding not in ("cdr", "ros1") or not _TYPE_NAME.fullmatch(name):
        raise InputError(
            f"{channel.topic}: holds {channel.type!r} as {channel.encoding!r}, not ROS messages"
        )
    store = _typestore(channel, msg_paths) if msg_paths else _known_typestore(channel, ())
    is_cdr = channel.encoding == "cdr"
    decode_whole = store.deserialize_cdr if is_cdr else store.deserialize_ros1
    paths = [[member for member, _ in parse_path(field) if member] for field in fields]
    stencils: dict[int, list[Stencil]] = {}  # by the size of the message
    tries = _MAX_STENCILS if fields else 0

    def decode(data: bytes) -> Any:
        nonlocal tries
        for stencil in stencils.get(len(data), ()):
            if (message := stencil.refill(data)) is not None:
                return message
        try:
            message = decode_whole(data, name)
        except _DECODING_ERRORS as error:
            raise Damage(f"has a message on {channel.topic} that is no {name}: {error}") from error
        if rename:
            rename(message)  # A stencil keeps the texts.
        if tries and (not is_cdr or data.startswith(_CDR_LITTLE_ENDIAN)):
            tries -= 1
            with suppress(ValueError, KeyError, struct.error):
                stencil = Stencil(store, message, data, paths, is_cdr=is_cdr)
                stencils.setdefault(len(data), []).append(stencil)
        return message

    return decode


def _typestore(channel: Channel, msg_paths: Sequence[Path]) -> Typestore:
    name = full_type_name(channel.type)
    store = get_typestore(Stores.EMPTY)
    try:
        store.register(_types(channel, msg_paths, store.fielddefs))
        store.get_msgdef(name)
    except _PARSING_ERRORS as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{channel.topic}: cannot use the definition of {name}: {cause}") from None
    return store


# Many bags share a type, and parsing it takes longer than reading a short bag.
_known_typestore = lru_cache(maxsize=64)(_typestore)


def _types(channel: Channel, msg_paths: Sequence[Path], built_in: Typesdict) -> Typesdict:
    """The channel's type and all that it uses."""
    root = full_type_name(channel.type)
    given = _parse(channel.definition, root, channel.is_idl) if channel.definition.strip() else {}
    types: Typesdict = {}
    open_names = [root]
    while open_names:
        name = open_names.pop()
        if name in types:
            continue
        found = built_in.get(name) or given.get(name) or _from_files(name, msg_paths)
        if not (found := found or _standard(name)):
            raise InputError(
                f"{channel.topic}: the bag does not define {name};"
                " give the folder of its .msg file with --msg-path"
            )
        # A byte is signed in ROS 1 only. rosbags reads one as signed, and a list as unsigned.
        byte = "uint8" if channel.encoding == "cdr" else "int8"
        members = [(member, _with_byte_as(byte, shape)) for member, shape in found[1]]
        types[name] = found[0], members
        open_names.extend(_used_types(found[1]))
    return types


def _with_byte_as(base: str, shape: Any) -> Any:
    kind, detail = shape
    if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        return kind, (_with_byte_as(base, detail[0]), detail[1])
    return (kind, (base, 0)) if kind == Nodetype.BASE and detail[0] == "byte" else shape


def _used_types(members: list[tuple[str, Any]]) -> Iterator[str]:
    for member, shape in members:
        kind, detail = shape[1][0] if shape[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE) else shape
        # rosbags writes code for each entry of such an array.
        unrolled = shape[0] == Nodetype.ARRAY and (kind == Nodetype.NAME or detail[0] == "string")
        if unrolled and shape[1][1] > MAX_FIXED_ARRAY_ENTRIES:
            raise ValueError(f"{member} has over {MAX_FIXED_ARRAY_ENTRIES:,} entries, the limit")
        if kind == Nodetype.NAME:
            yield detail


def _parse(text: str, name: str, is_idl: bool) -> Typesdict:
    if len(text) > MAX_DEFINITION_CHARS:
        raise ValueError(f"it is over {MAX_DEFINITION_CHARS:,} characters, the limit")
    if not is_idl:
        return get_types_from_msg(text, name)
    parts = [get_types_from_idl(part) for part in _IDL_PART.split(text) if part.strip()]
    return {key: value for part in parts for key, value in part.items()}


def _from_files(name: str, msg_paths: Sequence[Path]) -> Any:
    """A file in the type's package folder; for a type of one's own, else any of its name."""
    package, *_, stem = name.split("/")
    files = [file for folder in msg_paths for file in sorted(folder.rglob(f"{stem}.msg"))]
    fitting = [file for file in files if package in (p.name for p in file.resolve().parents[:2])]
    if not fitting and not _standard(name):
        fitting = files
    if not fitting:
        return None
    texts = {file.read_text(encoding="utf-8-sig", errors="replace") for file in fitting}
    if len(texts) > 1:
        raise ValueError(f"{', '.join(map(str, fitting))} differ; give only one with --msg-path")
    return _parse(texts.pop(), name, is_idl=False)[name]


def _standard(name: str) -> Any:
    # Bags without definitions are from Humble or older.
    return _store_types(Stores.ROS2_HUMBLE).get(name) or _store_types(Stores.LATEST).get(name)


@cache
def _store_types(store: Stores) -> Typesdict:
    return get_typestore(store).fielddefs
