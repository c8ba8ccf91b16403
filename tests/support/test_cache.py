import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from dscgen.support import cache
from dscgen.support.cache import cached_bytes, cached_file, cached_from_files, private_folder


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("DSCGEN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_is_produced_once_for_each_key():
    assert cached_bytes("a", lambda: b"first") == b"first"
    assert cached_bytes("a", lambda: b"second") == b"first"
    assert cached_bytes("b", lambda: b"third") == b"third"


@pytest.mark.parametrize("damaged", [b"", b"fir", b"firsT"])
def test_a_damaged_entry_is_replaced(damaged):
    cached_file("a", lambda: b"first").write_bytes(damaged)
    assert cached_bytes("a", lambda: b"again") == b"again"
    assert cached_bytes("a", lambda: b"never") == b"again"


def test_a_failure_to_produce_is_not_remembered():
    with pytest.raises(ZeroDivisionError):
        cached_bytes("a", lambda: bytes(1 // 0))
    assert cached_bytes("a", lambda: b"sound") == b"sound"


def test_racing_writers_only_ever_see_whole_entries():
    contents = [bytes([n]) * 100_000 for n in range(8)]

    def race(content):
        return {cached_bytes(str(key), lambda: content) for key in range(20)}

    with ThreadPoolExecutor(8) as pool:
        assert set().union(*pool.map(race, contents)) <= set(contents)


def test_an_unwritable_cache_is_survived(root):
    root.write_text("a file where the folder should be")
    assert cached_file("a", lambda: b"first").read_bytes() == b"first"
    with private_folder() as folder:
        assert folder.is_dir()
    assert not folder.exists()


def test_only_long_abandoned_work_is_swept(root):
    old, recent = root / "work" / "dscgen-old", root / "work" / "dscgen-recent"
    old.mkdir(parents=True)
    recent.mkdir()
    os.utime(old, (0, 0))
    cached_bytes("a", lambda: b"first")
    assert list((root / "work").iterdir()) == [recent]


def test_what_follows_from_files_is_kept_until_one_changes(tmp_path, monkeypatch):
    path = tmp_path / "source"

    def found(produce=path.read_bytes):
        return cached_from_files("a", [str(path)], produce)

    for content in (b"one", b"two"):  # the clock may not tell these apart
        path.write_bytes(content)
        assert found() == content
    monkeypatch.setattr(cache, "_FRESH_NANOSECONDS", -1e9)
    assert found() == found(lambda: b"not asked") == b"two"
    path.write_bytes(b"six")
    os.utime(path, (0, 0))
    assert found() == b"six"
