import re

from tests.support.stack import cli


def test_the_demo_finds_the_ring_and_leaves_nothing_behind(kernels, tmp_path):
    done = cli("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "the list is let go: below_threshold" in done.stdout
    assert "the watch is raised: found" in done.stdout
    assert "with the case dismissed, the list is below_threshold" in done.stdout
    assert "with the case open again, the list is found" in done.stdout
    for way in ("Screening the list", "The scan, with no list,"):
        assert f"{way} names 5 of the ring's 5 ends, and 0 honest accounts" in done.stdout
    assert "with no rule, names 0 of the ring's 5 ends, and 5 honest" in done.stdout
    assert re.search(r"warns through_hubs: .* the exchange", done.stdout)
    assert re.search(
        r"Lead 1, score .* of the case scan-.*\n.* mules each passed on .*\n.* passed on .* after",
        done.stdout,
    )
    assert not list(tmp_path.iterdir())
