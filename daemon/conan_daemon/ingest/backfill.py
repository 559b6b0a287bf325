from conan_daemon.ingest.snapshots import Backfill as Backfill  # FORWARD: ingest.snapshots
