"""The encodings of one address, on the chains that have several: TON, Tron and Bitcoin Cash."""

import base64
import binascii
import hashlib
import re

# For each chain, its encodings. Those of one chain differ in their length or their first character.
ENCODINGS = {
    "ton": ("E[Qf][\\w+/-]{46}", "U[Qf][\\w+/-]{46}", "(?:0|-1):[0-9a-fA-F]{64}"),
    "tron": ("T\\w{33}", "41[0-9a-fA-F]{40}", "0x[0-9a-fA-F]{40}"),
    "cash": ("[13]\\w{32,33}", "[qp][a-z0-9]{41}", "bitcoincash:[qp][a-z0-9]{41}"),
}
SHORTEST, LONGEST = 33, 67

_ANY = re.compile("|".join(f"({form})" for forms in ENCODINGS.values() for form in forms), re.ASCII)
_FORMS = [(chain, number) for chain, forms in ENCODINGS.items() for number in range(len(forms))]
_BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
_BASE32 = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
_CASH_GENERATOR = (0x98F2BC8E61, 0x79B76D99E2, 0xF33E5FB3C4, 0xAE2EABE2A8, 0x1E4F43E470)


def encoding_of(name: str) -> tuple[str, int] | None:
    """Its chain, and which of the chain's encodings it looks like."""
    match = _ANY.fullmatch(name)
    return _FORMS[(match.lastindex or 1) - 1] if match else None


def spellings_of(name: str) -> list[str]:
    """The address in every encoding, always in one order. Empty for any other name."""
    chain, form = encoding_of(name) or ("", 0)
    try:
        found = _SPELLINGS[chain](name, form) if chain else []
    except ValueError:  # a character that the encoding lacks
        return []
    return found if name in found or name.lower() in found else []  # or its checksum is wrong


def other_spellings(name: str) -> list[str]:
    return list(dict.fromkeys(s for s in spellings_of(name) if s not in (name, name.lower())))


def _ton(name: str, form: int) -> list[str]:
    """A flag for bouncing, the workchain, a hash and a checksum; or the middle two, raw."""
    if form == 2:
        workchain, digits = name.split(":")
        body = bytes([int(workchain) % 256]) + bytes.fromhex(digits)
    else:
        body = base64.urlsafe_b64decode(name)[1:-2]
    flagged = [bytes([flag]) + body for flag in (0x11, 0x51)]
    checked = [raw + binascii.crc_hqx(raw, 0).to_bytes(2, "big") for raw in flagged]
    encoders = base64.urlsafe_b64encode, base64.b64encode
    friendly = [encode(raw).decode() for encode in encoders for raw in checked]
    return [f"{-1 if body[0] else 0}:{body[1:].hex()}", *friendly]


def _tron(name: str, form: int) -> list[str]:
    digits = name[2:].lower() if form else _from_base58(name)[1:].hex()
    return [_to_base58(bytes.fromhex(f"41{digits}")), f"41{digits}", f"0x{digits}"]


def _cash(name: str, form: int) -> list[str]:
    """Bitcoin's own encoding, and CashAddr with or without its prefix."""
    if form:
        digits = name.removeprefix("bitcoincash:")[:34]
        body = (_number(digits, _BASE32) >> 2).to_bytes(21, "big")
    else:
        body = _from_base58(name)
    is_script, hashed = bool(body[0]), body[1:]
    number = int.from_bytes(bytes([8 * is_script]) + hashed, "big") << 2
    values = [number >> shift & 31 for shift in range(165, -1, -5)]
    checksum = 1
    for value in [*(ord(letter) & 31 for letter in "bitcoincash"), 0, *values, *[0] * 8]:
        top, checksum = checksum >> 35, (checksum & 0x07FFFFFFFF) << 5 ^ value
        for bit, generator in enumerate(_CASH_GENERATOR):
            checksum ^= generator * (top >> bit & 1)
    values += [(checksum ^ 1) >> shift & 31 for shift in range(35, -1, -5)]
    bare = "".join(_BASE32[value] for value in values)
    return [_to_base58(bytes([5 * is_script]) + hashed), bare, f"bitcoincash:{bare}"]


def _number(digits: str, alphabet: str) -> int:
    number = 0
    for digit in digits:
        number = number * len(alphabet) + alphabet.index(digit)
    return number


def _from_base58(name: str) -> bytes:
    """A version and twenty bytes, without the checksum."""
    return (_number(name, _BASE58) % 2**200).to_bytes(25, "big")[:21]


def _to_base58(body: bytes) -> str:
    checked = body + hashlib.sha256(hashlib.sha256(body).digest()).digest()[:4]
    number, text = int.from_bytes(checked, "big"), ""
    while number:
        number, digit = divmod(number, 58)
        text = _BASE58[digit] + text
    return "1" * (len(checked) - len(checked.lstrip(b"\0"))) + text


_SPELLINGS = {"ton": _ton, "tron": _tron, "cash": _cash}
