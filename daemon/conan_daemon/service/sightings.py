"""The thread that asks where the payments topics end: each second, and for each query."""

import time

from conan_daemon.service.progress import Sighting
from conan_daemon.service.shared import Shared


def sight_ends(shared: Shared) -> None:
    progress = shared.progress
    while not shared.stopping.is_set():
        progress.sighted(shared.persist("kafka", lambda: sight(shared)))
        progress.sighting_wanted.wait(1.0)


def sight(shared: Shared) -> Sighting:
    shared.progress.sighting_wanted.clear()
    began = time.monotonic()
    layout = shared.cluster.layout(shared.config.topics.all_payments)
    return Sighting(began, shared.cluster.ends(layout.partitions), layout.topic_ids)
