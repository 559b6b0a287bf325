"""Filling a window with tuples, and reading them back out of its chains."""

import numpy as np

from conan_stream.model.batch import Batch, Texts
from conan_stream.model.reversals import Intents, Reversals
from conan_stream.rtfn.state import PAYOUT, ids_of


def batch_of(rows):
    ids, payers, payees, amounts, times = zip(*rows, strict=True)
    return Batch(*map(Texts.of, (ids, payers, payees)), np.array(amounts), np.array(times))


def contents(window):
    """Every payment, after checking that each is in both its chains, in time order."""
    state = window.state
    accounts = state.accounts[: state.count("accounts_used")]
    names, sides = state.texts.view(accounts["name"]).strings(), ([], [])
    for number, account in enumerate(accounts):
        chain = state.chains[account["block"] :][account["first"] : account["last"]]
        payments = state.payments[chain >> 1]
        assert (np.diff(payments["time"]) >= 0).all()
        assert (np.where(chain & PAYOUT, payments["payer"], payments["payee"]) == number).all()
        ids = ids_of(state, chain >> 1).strings()
        for entry, id, (time, amount, payer, payee) in zip(
            chain.tolist(), ids, payments.tolist(), strict=True
        ):
            sides[entry & PAYOUT].append((id, names[payer], names[payee], amount, time))
    assert sorted(sides[0]) == sorted(sides[1])
    assert len(sides[0]) == len(window)
    assert state.count("accounts") == len({name for row in sides[0] for name in row[1:3]})
    return sorted(sides[0])


def rows_of(batches):
    batch = Batch.join(batches)
    names = (texts.strings() for texts in batch[:3])
    return list(zip(*names, batch.amounts.tolist(), batch.times.tolist(), strict=True))


def apply_events(window, events):
    """Each event is the old row and the new one, either of which may be None."""
    new, old, places = [], [], []
    for before, after in events:
        if before:
            old.append(before)
            places.append(len(new))
        new += [after] if after else []
    blank = batch_of([("", "", "", 0, 0)]).take(slice(0))
    reversals = Reversals(batch_of(old), np.array(places), Intents.of(len(old))) if old else None
    return window.add(batch_of(new) if new else blank, reversals)


def by_id(id):
    return id, "", "", 0, 0
