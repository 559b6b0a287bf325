import re

from tests.support.stack import cli


def test_the_demo_finds_the_ring_and_leaves_nothing_behind(kernels, tmp_path):
    done = cli("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "= 100, the alert names 5 of the ring's 5 ends, and 0 honest accounts" in done.stdout
    assert "no hub rule, the alert names 0 of the ring's 5 ends, and 5 honest" in done.stdout
    assert re.search(r"warns through_hubs: .* the exchange", done.stdout)
    assert re.search(r"hubs where the trail ends.*\n.*\n the exchange", done.stdout)
    assert "watch answered: below_threshold" in done.stdout
    assert "watch raised: found" in done.stdout
    assert not list(tmp_path.iterdir())
