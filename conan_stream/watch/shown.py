"""Whether a payment that a watch has shown as evidence was reversed since."""

import numpy as np

from conan_stream.model.alert import Alert, Event
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.standing import payments_in
from conan_stream.model.time import parse_time
from conan_stream.rtfn.lookup import held_among, slots_like
from conan_stream.rtfn.window import SlidingWindow
from conan_stream.watch.events import Published


class ShownEvidence:
    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._payments: Batch | None = None  # unknown to an instance that has just taken over

    def remember(self, alert: Alert) -> None:
        hops = list({hop for path in alert.paths for hop in path.payments})
        self._payments = Batch(
            Texts.of([hop.id or "" for hop in hops]),
            Texts.of([hop.payer for hop in hops]),
            Texts.of([hop.payee for hop in hops]),
            np.array([int(hop.amount.replace(".", "")) for hop in hops], np.int64),
            np.array([parse_time(hop.time) for hop in hops], np.int64),
        )

    def retraction(self, alert: Alert, published: Published) -> Event | None:
        """For a watch that would stay silent: how it must speak all the same."""
        if published.status != "found" or not self._may_be_reversed(alert, published):
            return None
        return "changed" if alert.status in ("found", "inconclusive") else "cleared"

    def _may_be_reversed(self, alert: Alert, published: Published) -> bool:
        window, shown = self._window, self._payments
        if shown is None:
            if not published.shows(alert):
                return alert.status != "inconclusive"
            self.remember(alert)
            return False
        with window.lock:
            shown = shown.take(shown.times >= window.horizon)
            held = held_among(window.state, slots_like(window.state, window.freeze().sight, shown))
        return not {payment for payment, _ in held}.issuperset(payments_in(shown))
