import os
import sys
from concurrent.futures import ThreadPoolExecutor

from ops.kafka.local_kafka import fetch

# It stands in for Maven, and ends only once both runs have begun.
FETCHER = """\
import pathlib, time
pathlib.Path("jars").mkdir()
pathlib.Path("jars/kafka.jar").touch()
cache = pathlib.Path.cwd().parent
(cache.parent / f"begun-{pathlib.Path.cwd().name}").touch()
for _ in range(3000):
    if len(list(cache.parent.glob("begun-*"))) < 2:
        time.sleep(0.01)
"""


def test_two_first_runs_at_once_share_one_folder_of_jars(tmp_path, monkeypatch):
    for tool in ("java", "mvn"):
        (tmp_path / tool).write_text(f"#!{sys.executable}\n{FETCHER}")
        (tmp_path / tool).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda _: fetch(), range(2))
    assert len(list(tmp_path.glob("begun-*"))) == 2
    assert [first] == [second] == list((tmp_path / "cache").iterdir())
    assert os.listdir(first) == ["kafka.jar"]
