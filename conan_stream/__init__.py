"""The densest time-ordered flow of money among a set of accounts.

The names in `__all__` are the public API. Every other module may change.
"""

from conan_stream.api import Window
from conan_stream.errors import CapacityError, InputError, QueryError
from conan_stream.history_api import History
from conan_stream.model.alert import Alert
from conan_stream.version import VERSION as __version__

__all__ = ["Alert", "CapacityError", "History", "InputError", "QueryError", "Window", "__version__"]
