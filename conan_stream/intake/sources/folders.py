"""Which files a path stands for: a file, a folder of parts as Spark, Hive and Dask write them, or
a glob. Of a Delta or an Iceberg table, only the files of its current version count."""

import functools
import glob
import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from conan_stream.errors import InputError
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.format import ROLES, PaymentFormat

NOT_CURRENT = Finding(
    DOUBT,
    "files that are no part of their table's current version were not read; give the table's "
    "folder to be sure of all its rows",
)
_HUDI = Finding(
    DOUBT,
    "the folder has a table's log, which was not read, so rows that were since changed or deleted "
    "count too; export the table's current rows",
)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_URL_OF_FILES = re.compile(
    r"(s3[an]?|gc?s|az|azure|abfss?|wasbs?|adl|r2|oss|hdfs|dbfs|hf|https?|s?ftp|file):/", re.I
)


class DataFile(NamedTuple):
    path: Path
    label: str  # its name within what was given, or empty if it was given itself
    constants: dict[str, str]  # the columns that it may leave out, such as its partition's
    # What its table says: each column's name now (empty if dropped), and which are times in UTC.
    names: tuple[str, ...] = ()
    in_utc: frozenset[str] = frozenset()


def refuse_url_of_files(place: str) -> None:
    if url := _URL_OF_FILES.match(place):
        raise InputError(
            f"{url[1]}:// cannot be read; copy the files to this machine or mount them, and give "
            "their path. A history may also be a Spark that reads them"
        )


def data_files(path: Path, form: PaymentFormat, notes: list[Finding]) -> list[DataFile]:
    """A folder named like `currency=EUR` stands for a column. The one that was given, and those
    above it, do so only if a setting names that column."""
    base, matches = _matches(path)
    wanted = set(form.names).difference(role for role in ROLES if role not in form.fields)
    above = {key: value for key, value in _partition(base).items() if key in wanted}
    files: dict[Path, DataFile] = {}

    @functools.cache
    def table_around(folder: Path) -> dict[Path, DataFile] | None:
        real = folder.resolve()
        for root in (real, *real.parents):
            if log := _log_of(root):
                return version_of(log)
            notes.extend([_HUDI] * (_HUDI not in notes and os.path.isdir(root / ".hoodie")))
        return None

    @functools.cache
    def version_of(log: Path) -> dict[Path, DataFile]:
        from conan_stream.intake.sources.table_formats import current_files  # imports pyarrow

        return current_files(log, notes)

    is_in_table = False
    for found in (found for match in matches for found in _under(match)):
        is_root = os.path.isdir(found)
        current = table_around(found if is_root else found.parent)
        if current is None:
            inner = found.relative_to(base)
            label = str(inner) if inner.parts else ""
            files[found] = DataFile(found, label, above | _partition(inner.parent))
        elif is_root:
            files |= current
        elif (real := found.parent.resolve() / found.name) in current:
            files[real] = current[real]
        else:
            is_in_table = True
    notes.extend([NOT_CURRENT] * (is_in_table and not files))
    return list(files.values())


def _matches(path: Path) -> tuple[Path, list[Path]]:
    """The part of the path that is no pattern, and all that the path matches."""
    if os.path.lexists(path):
        return path, [path]
    refuse_url_of_files(str(path))
    base = Path(*takewhile(lambda part: glob.escape(part) == part, path.parts))
    found = map(Path, sorted(glob.glob(str(path), recursive=True)))
    matches = [
        one
        for one in found
        if all(map(_is_data, one.relative_to(base).parts)) and (one.is_dir() or one.stat().st_size)
    ]
    if not matches and base != path:
        raise InputError("there is no file at this path")
    return base, matches or [path]


def _is_data(name: str) -> bool:
    return not name.startswith((".", "~$")) and (not name.startswith("_") or "=" in name)


def _under(path: Path) -> Iterator[Path]:
    """In order of name, without markers such as _SUCCESS, and hidden and empty files. A table is
    given as its folder."""

    def fail(error: OSError) -> None:
        raise error

    if not os.path.isdir(path):
        yield path
        return
    seen = set()
    try:
        for parent, folders, files in os.walk(path, onerror=fail, followlinks=True):
            is_new = (real := os.path.realpath(parent)) not in seen
            seen.add(real)
            if is_new and not _log_of(Path(parent)):
                folders[:] = sorted(filter(_is_data, folders))
                paths = (Path(parent, name) for name in sorted(files) if _is_data(name))
                yield from (one for one in paths if one.stat().st_size)
            else:
                folders.clear()
                yield from [Path(parent)] * is_new
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _log_of(folder: Path) -> Path | None:
    """The folder of Delta's log or of Iceberg's metadata, if this is the root of a table."""
    if os.path.isdir(folder / "_delta_log"):
        return folder / "_delta_log"
    is_iceberg = any(glob.iglob("[v0-9]*.metadata.json*", root_dir=folder / "metadata"))
    return folder / "metadata" if is_iceberg else None


def _partition(folder: Path) -> dict[str, str]:
    pairs = (map(unquote, name.split("=", 1)) for name in folder.parts if "=" in name)
    return {key: "" if value == _NO_VALUE else value for key, value in pairs}
