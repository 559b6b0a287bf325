"""Addresses of one chain in several encodings. A query then looks for its own under each."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.model.addresses import LONGEST, SHORTEST, encoding_of
from conan_stream.model.batch import Batch


class Encodings(Rule):
    name = "encodings"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for names in batch.payers, batch.payees:
            sizes = names.ends - names.starts
            if not np.count_nonzero(sizes >= SHORTEST):
                continue
            # One name speaks for all of its length and first character.
            examples = np.full((LONGEST + 2, 128), -1)
            examples[sizes.clip(0, LONGEST + 1), names.data[names.starts] & 127] = np.arange(
                len(sizes)
            )
            fitting = examples[SHORTEST:-1]
            found = set(map(encoding_of, names.take(fitting[fitting >= 0]).strings()))
            yield from (Seen(chain, str(form)) for chain, form in filter(None, found))

    def traits(self, tally: Tally) -> dict[str, Any]:
        return {"mixes_encodings": any(len(forms) > 1 for forms in tally.values())}
