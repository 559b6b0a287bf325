"""Change events from a broker into a window, by the daemon's own steps."""

from conan_daemon.ingest.topics import TopicReader
from conan_stream.intake.cdc.reversals import change_notices
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import contents


class Follower:
    def __init__(self, decode):
        self.decode, self.window, self.dead_letters = decode, SlidingWindow(), []
        self._reader = TopicReader(decode)

    def read(self, messages, at_once=None):
        size = at_once or len(messages)
        for start in range(0, len(messages), size):
            taken = self._reader.read(messages[start : start + size])
            self.window.add(taken.decoded.batch, taken.reversals)
            self.dead_letters += taken.decoded.verdicts.refused.values()
        return self

    @property
    def payments(self):
        return contents(self.window)

    @property
    def warnings(self):
        return [notice.code for notice in change_notices(self.window.change_doubts.entries)]
