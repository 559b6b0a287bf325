# FORWARD: conan_stream.history.fetcher.Fetcher, whose `look` is now `fetch`
from conan_stream.history.fetcher import Fetcher


class Visit(Fetcher):
    look = Fetcher.fetch
