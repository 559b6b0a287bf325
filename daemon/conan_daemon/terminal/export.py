# FORWARD: conan_daemon.terminal.output.ExportFlags
from conan_daemon.terminal.output import ExportFlags

__all__ = ["ExportFlags"]
