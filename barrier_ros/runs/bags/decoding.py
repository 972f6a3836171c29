"""Finds the definition of a message type and builds its decoder."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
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
from barrier_ros.limits import MAX_DEFINITION_CHARS
from barrier_ros.runs.bags.storage import Channel, Damage
from barrier_ros.runs.fields import NAME_LISTS, parse_path

Decoder = Callable[[bytes], Any]

# rosbags turns type names into Python code, so nothing else may pass for one.
_TYPE_NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*){1,3}", re.ASCII)
_IDL_PART = re.compile(r"^={10,}\nIDL: .*\n", re.MULTILINE)
_PARSING_ERRORS = (TypesysError, ValueError, LookupError, AssertionError, RecursionError)
_DECODING_ERRORS = (SerdeError, struct.error, ValueError, IndexError, AssertionError)
_CDR_LITTLE_ENDIAN = b"\0\1"


def full_type_name(name: str) -> str:
    """`nav_msgs/Odometry` as ROS 2 spells it."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def decoder_for(channel: Channel, msg_paths: Sequence[Path], fields: Sequence[str]) -> Decoder:
    """A decoder that raises Damage. Given field paths, it may leave out what they do not need.

    A type comes from the bag, else from `msg_paths`, else from the standard ROS 2 packages.
    """
    name = full_type_name(channel.type)
    if channel.encoding not in ("cdr", "ros1") or not _TYPE_NAME.fullmatch(name):
        raise InputError(
            f"{channel.topic}: holds {channel.type!r} as {channel.encoding!r}, not ROS messages"
        )
    return (_decoder if msg_paths else _known_decoder)(channel, tuple(msg_paths), tuple(fields))


def _decoder(channel: Channel, msg_paths: tuple[Path, ...], fields: tuple[str, ...]) -> Decoder:
    name = full_type_name(channel.type)
    store = get_typestore(Stores.EMPTY)
    try:
        types = _types(channel, msg_paths, store.fielddefs)
        paths = [[member for member, _ in parse_path(field)] for field in fields]
        front = _front_type(name, paths, types) if paths else name
        store.register(types)
        store.get_msgdef(name)
    except (*_PARSING_ERRORS, SyntaxError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{channel.topic}: cannot use the definition of {name}: {cause}") from None
    return _compile(store, name, front, channel)


# Many bags share a type, and parsing it takes longer than reading a short bag.
_known_decoder = lru_cache(maxsize=64)(_decoder)


def _compile(store: Typestore, name: str, front: str, channel: Channel) -> Decoder:
    is_cdr = channel.encoding == "cdr"
    whole = store.deserialize_cdr if is_cdr else store.deserialize_ros1
    definition = store.get_msgdef(front)
    decode_front = definition.deserialize_cdr_le if is_cdr else definition.deserialize_ros1
    start, encapsulation = (4, _CDR_LITTLE_ENDIAN) if is_cdr else (0, b"")
    # Only a whole message shows that the definition fits, so the first of each length is one.
    fitting: set[int] = set()

    def decode(data: bytes) -> Any:
        try:
            if len(data) in fitting and data.startswith(encapsulation):
                return decode_front(data[start:], 0, definition.cls, store)[0]
            message = whole(data, name)
        except _DECODING_ERRORS as error:
            raise Damage(f"has a message on {channel.topic} that is no {name}: {error}") from error
        fitting.add(len(data))
        return message

    return decode


def _front_type(name: str, paths: list[list[str]], types: Typesdict) -> str:
    """Add a type that ends after the last member that the paths need, and return its name."""
    members = types[name][1]
    names = [member for member, _ in members]
    if any(not path or path[0] not in names for path in paths):
        return name
    needed = {path[0] for path in paths} | {"header", *NAME_LISTS}
    *kept, (last, shape) = members[: max(i for i, m in enumerate(names) if m in needed) + 1]
    inner = [path[1:] for path in paths if path[0] == last]
    if shape[0] == Nodetype.NAME and inner and last != "header":
        shape = (Nodetype.NAME, _front_type(shape[1], inner, types))
    front = f"front_of_{name}"
    types[front] = [], [*kept, (last, shape)]
    return front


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
        types[name] = found
        open_names.extend(_used_types(found[1]))
    return types


def _used_types(members: list[tuple[str, Any]]) -> Iterator[str]:
    for _, shape in members:
        kind, detail = shape[1][0] if shape[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE) else shape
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
