# FORWARD: conan_daemon.ingest.topics
from conan_daemon.ingest.topics import report_retention as report_retention
