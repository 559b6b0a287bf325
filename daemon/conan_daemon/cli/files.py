"""The commands that read files of payments."""

import hashlib

from msgspec.structs import replace

from conan_daemon.cli.groups import with_flag_groups
from conan_daemon.cli.options import ConfigFile, Files, Json, QueryFlags, ReadingFlags
from conan_daemon.cli.output import say, show_all
from conan_daemon.config_file import load_config
from conan_stream.alert import Alert
from conan_stream.query_message import BadQuery, read_query


@with_flag_groups
def query(
    files: Files,
    asked: QueryFlags,
    reading: ReadingFlags,
    config_file: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Answer queries on files, with no Kafka. The whole input is the window."""
    config = reading.applied_to(load_config(config_file))
    messages = asked.messages(config.files.encoding)

    from conan_daemon.cli.loading import load_files
    from conan_stream.engine.answer import answer
    from conan_stream.window.window import SlidingWindow

    window = SlidingWindow()
    warnings = load_files(files, config, reading.strict, window).warnings

    def answered(number: int, message: bytes) -> Alert:
        read = read_query(message, f"query-{number}")
        alert_id = hashlib.sha256(b"%d/%s" % (number, message)).hexdigest()[:32]
        if isinstance(read, BadQuery):
            return Alert.of_error(alert_id, read.id, read.error, read.labels)
        alert = answer(window, read, config.engine, alert_id)
        return replace(alert, warnings=warnings + alert.warnings)

    show_all((answered(*numbered) for numbered in enumerate(messages, 1)), as_json)


@with_flag_groups
def replay(files: Files, reading: ReadingFlags, config_file: ConfigFile = None) -> None:
    """Publish files to the payments topic, in time order."""
    config = load_config(config_file)
    for_files = reading.applied_to(config)

    from conan_daemon.cli.loading import load_files
    from conan_daemon.replay import publish_payments
    from conan_stream.payments.batch import Batch

    batch = Batch.join(load_files(files, for_files, reading.strict).batches)
    publish_payments(config, batch, for_files.payments.decimals)
    say(f"published {batch.size:,} payments to `{config.topics.all_payments[0]}`")
