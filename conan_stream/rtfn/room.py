"""Growing a window's arrays ahead of a batch, so that no kernel has to."""

import numpy as np

from conan_stream.rtfn.accounts import new_name_table
from conan_stream.rtfn.id_table import new_id_table
from conan_stream.rtfn.state import WindowState, grown
from conan_stream.rtfn.table import has_room

_SMALL_TABLE = 2**20  # entries, in 11 MB


def with_room(state: WindowState, payments: int, ids: int, text_words: int) -> WindowState:
    """A state that can take this much more. Arrays that are large enough are shared."""
    slots, id_table, name_table = state.count("slots_used"), state.id_table, state.name_table
    ids, names = state.count("ids") + ids, state.count("accounts") + 2 * payments
    records = grown(state.payments, slots, payments)
    words = grown(state.texts.words, state.texts.used_words, text_words)
    is_roomy = words is state.texts.words
    return state._replace(
        payments=records,
        ids=grown(state.ids, slots, payments),
        id_table=id_table if has_room(id_table, ids) else new_id_table(state, _ahead(ids)),
        accounts=grown(state.accounts, state.count("accounts_used"), 2 * payments),
        name_table=name_table
        if has_room(name_table, names)
        else new_name_table(state, _ahead(names)),
        texts=state.texts
        if is_roomy
        else state.texts._replace(data=words.view(np.uint8), words=words),
        ages=state.ages.with_room(len(records)),
    )


def _ahead(entries: int) -> int:
    """A table grows by being filled anew, so it takes long strides while those cost little."""
    return max(entries, min(3 * entries, _SMALL_TABLE))
