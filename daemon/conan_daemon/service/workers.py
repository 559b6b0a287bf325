"""The threads that take queries from the intake and see each through to its alert."""

import queue

from conan_daemon.service.answering import Answering
from conan_daemon.service.intake import Intake, Job, alert_id
from conan_daemon.service.shared import Shared
from conan_stream.alert import Alert
from conan_stream.query_message import BadQuery


def work(shared: Shared, intake: Intake, answering: Answering) -> None:
    while not shared.stopping.is_set():
        try:
            job = intake.jobs.get(timeout=0.2)
        except queue.Empty:
            continue
        answered = False
        try:
            if job.claim.held:  # otherwise its new holder reads it again
                _answer(job, answering)
                answered = True
        finally:
            intake.finish(job, answered)


def _answer(job: Job, answering: Answering) -> None:
    query, identity = job.query, alert_id(job.origin)
    if isinstance(query, BadQuery):
        answering.publish(Alert.of_error(identity, query.id, query.error, query.labels))
    else:
        answering.publish(answering.solve(query, identity, job.read_at))
