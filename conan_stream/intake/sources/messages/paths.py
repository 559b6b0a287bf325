"""Finding a value in a record by its dotted path. JSON may be left unparsed, as `msgspec.Raw`."""

from typing import Any

import msgspec

Members = dict[str, msgspec.Raw] | list[msgspec.Raw] | None
_read_members: msgspec.json.Decoder[Members] = msgspec.json.Decoder(Members)


def members(value: bytes | msgspec.Raw) -> Members:
    """What an object or an array holds. None for anything else."""
    try:
        return _read_members.decode(value)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None


def at_path(value: Any, path: str) -> Any:
    """A step of the path is a key, or a place in an array, from 0. A key may itself hold dots."""
    if type(value) is msgspec.Raw:
        value = members(value)
    if isinstance(value, dict) and path in value:
        return value[path]
    key, dot, rest = path.partition(".")
    if isinstance(value, list):
        is_place = key.isascii() and key.isdecimal() and len(key) < 10 and int(key) < len(value)
        inner = value[int(key)] if is_place else None
        return at_path(inner, rest) if dot else inner
    if not (dot and isinstance(value, dict)):
        return None
    # In JSON that was made from XML, a list of one object is often just that object.
    return at_path(value.get(key, value if key == "0" else None), rest)
