"""The threads that take queries from the intake and see each through to its alert."""

import queue

from conan_daemon.service.answering import Answering
from conan_daemon.service.intake import Intake, Job
from conan_daemon.service.shared import Shared
from conan_daemon.watches.desk import Desk
from conan_stream.alert import Alert, alert_id
from conan_stream.query import Cancel
from conan_stream.query_message import BadQuery


def work(
    shared: Shared, intake: Intake, jobs: queue.SimpleQueue[Job], answering: Answering, desk: Desk
) -> None:
    while not shared.stopping.is_set():
        try:
            job = jobs.get(timeout=0.2)
        except queue.Empty:
            continue
        answered = False
        try:
            if job.claim.held:  # otherwise its new holder reads it again
                _answer(job, answering, desk)
                answered = True
        finally:
            intake.finish(job, answered)


def _answer(job: Job, answering: Answering, desk: Desk) -> None:
    message, identity = job.query, alert_id(job.origin)
    if isinstance(message, BadQuery):
        answering.publish(Alert.of_error(identity, message.id, message.error, message.labels))
    elif isinstance(message, Cancel) or message.watch:
        desk.handle(job, message)
    else:
        answering.publish(answering.solve(message, identity, job.read_at))
