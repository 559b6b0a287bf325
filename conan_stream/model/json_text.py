"""Decoding JSON from outside, within the limits of size and nesting."""

import re
from typing import TypeVar

import msgspec

from conan_stream.errors import InputError
from conan_stream.limits import MAX_MESSAGE_BYTES, MAX_NESTING

Value = TypeVar("Value")

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_A_BRACKET = bytes(set(range(256)) - set(b"[]{}"))


def decode_json(decoder: "msgspec.json.Decoder[Value]", message: bytes) -> Value:
    if len(message) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message has {len(message):,} bytes; at most {MAX_MESSAGE_BYTES:,}")
    if _nests_too_deeply(message):
        raise InputError(f"the JSON is nested more than {MAX_NESTING} levels deep")
    try:
        return decoder.decode(message.removeprefix(b"\xef\xbb\xbf"))
    except UnicodeDecodeError:
        raise InputError("the message is not valid UTF-8") from None
    except msgspec.ValidationError as error:
        raise InputError(f"the JSON has the wrong shape: {error}") from None
    except (msgspec.DecodeError, ArithmeticError) as error:
        raise InputError(f"the message is not JSON: {error}") from None


def _nests_too_deeply(message: bytes) -> bool:
    if message.count(b"[") + message.count(b"{") <= MAX_NESTING:
        return False
    depth = 0
    for bracket in _STRING.sub(b"", message).translate(None, _NOT_A_BRACKET):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_NESTING:
            return True
    return False
