"""Finding a value in JSON by its dotted path, and leaving it as it was written."""

import msgspec

Members = dict[str, msgspec.Raw] | list[msgspec.Raw] | None
_read_members: msgspec.json.Decoder[Members] = msgspec.json.Decoder(Members)


def members(value: bytes | msgspec.Raw) -> Members:
    """What an object or an array holds. None for anything else."""
    try:
        return _read_members.decode(value)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None


def raw_at(inside: Members, path: str) -> msgspec.Raw | None:
    """A number is a place in an array, from 0. A key may itself hold dots."""
    key, dot, rest = path.partition(".")
    if isinstance(inside, list):
        is_there = key.isdecimal() and len(key) < 10 and int(key) < len(inside)
        value = inside[int(key)] if is_there else None
    elif inside is None:
        return None
    elif path in inside:
        return inside[path]
    elif key == "0" and dot and key not in inside:  # from XML, a list of one is often no list
        return raw_at(inside, rest)
    else:
        value = inside.get(key)
    return raw_at(members(value), rest) if dot and value is not None else value
