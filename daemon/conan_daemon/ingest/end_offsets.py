# FORWARD: conan_daemon.ingest.positions
from conan_daemon.ingest.positions import EndOffsetPoller as EndOffsetPoller
