"""Finds the definition of a message type, and builds a decoder for it."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from rosbags import typesys
from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import Typesdict
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_typestore
from rosbags.typesys.store import Typestore

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_DEFINITION_CHARS, MAX_FIXED_ARRAY_ENTRIES
from barrier_ros.logs.bags.cdr_layout import FixedLayout
from barrier_ros.logs.bags.storage import Channel, FormatError
from barrier_ros.state.sources.field_paths import parse_path

# rosbags turns type names into Python code, so a name must be checked first.
_TYPE_NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*){1,3}", re.ASCII)
_IDL_PART = re.compile(r"^={10,}\nIDL: .*\n", re.MULTILINE)
_PARSING_ERRORS = (ValueError, LookupError, AssertionError, RecursionError, SyntaxError)
_DECODING_ERRORS = (SerdeError, struct.error, ValueError, IndexError, AssertionError)
_MAX_LAYOUTS = 32
_CDR_LITTLE_ENDIAN = b"\0\1"


def full_type_name(name: str) -> str:
    """Return a type's `name` as ROS 2 spells it, such as nav_msgs/msg/Odometry."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def decoder_for(
    channel: Channel,
    msg_paths: Sequence[Path],
    fields: Sequence[str],
    rename: Callable[[Any], object] | None = None,
) -> Callable[[bytes], Any]:
    """Return a function that decodes the messages of `channel`, or raises FormatError.

    The type's definition comes from the bag, else from `msg_paths`, else from standard ROS 2.
    If `fields` has paths, only those and the header are up to date in a decoded message, and only
    until the next call. `rename` changes a message's frames in place.
    """
    name = full_type_name(channel.type)
    if channel.encoding not in ("cdr", "ros1") or not _TYPE_NAME.fullmatch(name):
        raise InputError(
            f"{channel.topic}: holds {channel.type!r} as {channel.encoding!r}, not ROS messages"
        )
    store = _typestore(channel, msg_paths) if msg_paths else _cached_typestore(channel, ())
    is_cdr = channel.encoding == "cdr"
    deserialize = store.deserialize_cdr if is_cdr else store.deserialize_ros1
    paths = [[member for member, _ in parse_path(field) if member] for field in fields]
    layouts: dict[int, list[FixedLayout]] = {}  # by the size of the message
    layouts_left = _MAX_LAYOUTS if fields else 0

    def decode(data: bytes) -> Any:
        nonlocal layouts_left
        for layout in layouts.get(len(data), ()):
            if (message := layout.refill(data)) is not None:
                return message
        try:
            message = deserialize(data, name)
        except _DECODING_ERRORS as error:
            raise FormatError(f"has an invalid {name} on {channel.topic}: {error}") from error
        if rename:
            rename(message)  # A layout keeps these strings for the later messages.
        if layouts_left and (not is_cdr or data.startswith(_CDR_LITTLE_ENDIAN)):
            layouts_left -= 1
            with suppress(ValueError, KeyError, struct.error):
                layout = FixedLayout(store, message, data, paths, is_cdr=is_cdr)
                layouts.setdefault(len(data), []).append(layout)
        return message

    return decode


def _typestore(channel: Channel, msg_paths: Sequence[Path]) -> Typestore:
    name = full_type_name(channel.type)
    store = get_typestore(Stores.EMPTY)
    try:
        store.register(_types(channel, msg_paths, store.fielddefs))
        store.get_msgdef(name)
    except (TypesysError, *_PARSING_ERRORS) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{channel.topic}: cannot use the definition of {name}: {cause}") from None
    return store


# Many bags share a type, and parsing it takes longer than reading a short bag.
_cached_typestore = lru_cache(maxsize=64)(_typestore)
_standard_typestore = cache(get_typestore)


def _types(channel: Channel, msg_paths: Sequence[Path], built_in: Typesdict) -> Typesdict:
    """Return the definitions of the channel's type and of all the types that it uses."""
    root = full_type_name(channel.type)
    given = _parse(channel.definition, root, channel.is_idl) if channel.definition.strip() else {}
    types: Typesdict = {}
    unresolved = [root]
    while unresolved:
        name = unresolved.pop()
        if name in types:
            continue
        found = built_in.get(name) or given.get(name) or _from_files(name, msg_paths)
        if not (found := found or _standard(name)):
            raise InputError(
                f"{channel.topic}: the bag does not define {name};"
                " give the folder of its .msg file with --msg-path"
            )
        # A byte is signed only in ROS 1, but rosbags reads one as signed and a list as unsigned.
        byte = "uint8" if channel.encoding == "cdr" else "int8"
        members = [(member, _with_byte_as(byte, spec)) for member, spec in found[1]]
        types[name] = found[0], members
        unresolved.extend(_used_types(found[1]))
    return types


def _with_byte_as(base: str, spec: Any) -> Any:
    kind, detail = spec
    if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        return kind, (_with_byte_as(base, detail[0]), detail[1])
    return (kind, (base, 0)) if kind == Nodetype.BASE and detail[0] == "byte" else spec


def _used_types(members: list[tuple[str, Any]]) -> Iterator[str]:
    for member, spec in members:
        kind, detail = spec[1][0] if spec[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE) else spec
        # rosbags generates code for each entry of a fixed array of messages or strings.
        unrolled = spec[0] == Nodetype.ARRAY and (kind == Nodetype.NAME or detail[0] == "string")
        if unrolled and spec[1][1] > MAX_FIXED_ARRAY_ENTRIES:
            raise ValueError(f"{member} exceeds the limit of {MAX_FIXED_ARRAY_ENTRIES:,} entries")
        if kind == Nodetype.NAME:
            yield detail


def _parse(text: str, name: str, is_idl: bool) -> Typesdict:
    if len(text) > MAX_DEFINITION_CHARS:
        raise ValueError(f"it exceeds the limit of {MAX_DEFINITION_CHARS:,} characters")
    if not is_idl:
        return typesys.get_types_from_msg(text, name)
    parts = [typesys.get_types_from_idl(part) for part in _IDL_PART.split(text) if part.strip()]
    return {key: value for part in parts for key, value in part.items()}


def _from_files(name: str, msg_paths: Sequence[Path]) -> Any:
    """Parse the .msg file in the type's package. For a custom type, any folder will also do."""
    package, *_, stem = name.split("/")
    files = [file for folder in msg_paths for file in sorted(folder.rglob(f"{stem}.msg"))]
    matching = [file for file in files if package in (p.name for p in file.resolve().parents[:2])]
    if not matching and not _standard(name):
        matching = files
    if not matching:
        return None
    texts = {file.read_text(encoding="utf-8-sig", errors="replace") for file in matching}
    if len(texts) > 1:
        raise ValueError(f"{', '.join(map(str, matching))} differ; give only one with --msg-path")
    return _parse(texts.pop(), name, is_idl=False)[name]


def _standard(name: str) -> Any:
    # Bags without definitions are from Humble or older.
    stores = map(_standard_typestore, (Stores.ROS2_HUMBLE, Stores.LATEST))
    return next((store.fielddefs[name] for store in stores if name in store.fielddefs), None)
