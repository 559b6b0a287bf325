# FORWARD: conan_stream.intake.sources.records
from conan_stream.intake.sources.records import are_messages, listed, records_table

__all__ = ["are_messages", "listed", "records_table"]
