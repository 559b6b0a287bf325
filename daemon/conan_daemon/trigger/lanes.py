# FORWARD: conan_daemon.trigger.workers.WorkerPool
from conan_daemon.trigger.workers import WorkerPool

Lanes = WorkerPool

__all__ = ["Lanes"]
