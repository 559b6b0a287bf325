"""Change events as a kernel finds them, against the same events read one by one by msgspec."""

import base64
import json
import random

import pytest

from conan_stream.intake.cdc.envelope import Envelope
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.messages.contract import Records
from conan_stream.intake.sources.messages.json import ConnectJson
from conan_stream.intake.sources.messages.message_rows import MessageReader

ODD = r"""null "" 0 "0" true false [] [1] {} {"a":1} {"scale":2,"value":"AQ=="} 1e3 -0 -0.0 1.50
    0.000001 0.0000001 -0.0000001 "__debezium_unavailable_value" "é" "a\"b" "2026-03-01Z" "AA=="
    "/w==" "AQ=" "A===" "A=Q=" "f/////////8=" "gAAAAAAAAAA=" "AP//////////" "d" "true"
    "incremental" 1000000000000000000000000 "\ud83d\ude00" "\u00e9" "True" 1""".split()  # noqa: SIM905


def written(rng, value):
    """With a few members left out, added or changed."""
    if rng.random() < 0.018:
        return rng.choice(ODD)
    if not isinstance(value, dict):
        return json.dumps(value)
    members = [(key, inner) for key, inner in value.items() if rng.random() > 0.015]
    if rng.random() < 0.05:
        members += [(key, {"k": 2}) for key in rng.sample(["n.k", "op", "after", "n", "id"], 1)]
    return "{" + ",".join(f'"{key}":{written(rng, inner)}' for key, inner in members) + "}"


def event(rng, id, is_whole):
    def row():
        amount = base64.b64encode(rng.randbytes(rng.choice([1, 2, 3, 3, 5, 8]))).decode()
        values = {"id": id, "from": "a", "to": rng.choice("bc"), "amount": amount, "time": 1}
        return values | {"state": rng.choice(["on", "off"]), "n": {"k": 1}, "memo": "a\nb"}

    op, snapshot = rng.choice("ccrruuuddtm"), rng.choice(["true", "incremental", None])
    if not is_whole:
        return row() | {"__op": op, "__deleted": op == "d", "__source_snapshot": snapshot}
    before, after = rng.choice([None, {"id": id}, row()]), None if op == "d" else row()
    return {"before": before, "after": after, "source": {"snapshot": snapshot}, "op": op}


class WithoutKernel(ConnectJson):
    def find(self, paths):
        return None


def in_full(rows):
    columns, verdicts = rows
    old, texts = (
        verdicts.before_images,
        {name: column.strings() for name, column in columns.items()},
    )
    olds = {name: column.strings() for name, column in old.columns.items()}
    outcomes = verdicts.refused, verdicts.skipped, verdicts.doubted, verdicts.open.tolist()
    meant = old.verdicts.open.nonzero()[0]
    return texts, outcomes, olds, meant.tolist(), list(old.intents.take(meant).each())


@pytest.mark.parametrize("seed", range(24))
def test_the_kernel_changes_nothing(seed):
    rng = random.Random(seed)
    form = PaymentFormat(
        envelope="debezium",
        reversals=seed % 3 > 0,
        decimal_scale=rng.choice([None, 0, 2, 4, 8]),
        filter=rng.choice([{}, {"state": "on"}, {"state": "on", "n.k": 1}]),
        fields={"id": rng.choice(["id", "id", ["id", "to"], "n.k"])},
    )
    ids = rng.choices(range(5), k=500)
    values = [written(rng, event(rng, id, seed % 2)).encode() for id in ids]
    keys = [rng.choice([{"id": id}] * 5 + [{"id": id, "to": "b"}, {"pk": id}]) for id in ids]
    slow = MessageReader(form, ["currency"]).read(WithoutKernel(values), keys=Records(keys))
    json_keys = ConnectJson([json.dumps(key).encode() for key in keys])
    assert in_full(MessageReader(form, ["currency"])(values, keys=json_keys)) == in_full(slow)
    assert 0.05 < len(Envelope(form).find(ConnectJson(values)).decoded) / len(values) < 0.5
