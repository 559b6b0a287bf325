# FORWARD: conan_daemon.cli.options.with_flag_groups
from conan_daemon.cli.options import with_flag_groups

__all__ = ["with_flag_groups"]
