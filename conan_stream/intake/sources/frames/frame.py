# FORWARD: conan_stream.intake.sources.dataframes
from conan_stream.intake.sources.dataframes import as_frame, frame_table, label_of, records_of

__all__ = ["as_frame", "frame_table", "label_of", "records_of"]
