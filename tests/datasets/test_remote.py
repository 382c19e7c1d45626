"""Fetching and checking, with a made-up R file and a stand-in for the network."""

import hashlib
import sys
from types import SimpleNamespace

import pandas as pd
import pooch
import pytest
import rdata

from quantilezoo import datasets

URL = "https://example.invalid/Opinion.RData"
EXPECTED = pd.DataFrame({"y": [1, 3], "PostBachelors": [0.1, 2.5]})


@pytest.fixture
def remote(tmp_path, monkeypatch):
    """Point "tax_policy" at a small file, served by a downloader that makes no request."""
    folder = tmp_path / "folder"
    folder.mkdir()
    path = folder / "Opinion.RData"
    table = pd.DataFrame({"y": pd.array([1, 3], "Int32"), "Post.Bachelors": [0.1, 2.5]})
    rdata.write_rda(path, {"Opinion": table})
    state = SimpleNamespace(
        path=path, cache=tmp_path / "cache", reply=path.read_bytes(), requests=[]
    )

    def download(self, url, output_file, _):
        state.requests.append((url, self.kwargs["timeout"]))
        if isinstance(state.reply, Exception):
            raise state.reply
        output_file.write(state.reply)

    checksum = hashlib.sha256(state.reply).hexdigest()
    monkeypatch.setitem(datasets._REMOTE, "tax_policy", (path.name, checksum))
    monkeypatch.setattr(datasets, "_BQROR", URL.removesuffix(path.name))
    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", download)
    monkeypatch.setattr(pooch, "os_cache", lambda _: state.cache)
    monkeypatch.delenv("QUANTILEZOO_DATA", raising=False)
    return state


def test_downloads_once_with_a_timeout_then_uses_the_cache(remote):
    for _ in range(2):
        pd.testing.assert_frame_equal(datasets.load("tax_policy"), EXPECTED)
    assert remote.requests == [(URL, 10)]


def test_damaged_cache_is_fetched_again(remote):
    remote.cache.mkdir()
    (remote.cache / remote.path.name).write_bytes(b"half a file")
    pd.testing.assert_frame_equal(datasets.load("tax_policy"), EXPECTED)


def test_wrong_download_is_refused_and_not_kept(remote):
    remote.reply = b"<html>Please log in</html>"
    with pytest.raises(OSError, match="wrong SHA-256"):
        datasets.load("tax_policy")
    assert not remote.cache.exists()


def test_a_cache_that_cannot_be_written_costs_only_a_warning(remote):
    remote.cache = remote.path / "cache"
    with pytest.warns(RuntimeWarning, match="could not be kept .*QUANTILEZOO_DATA"):
        pd.testing.assert_frame_equal(datasets.load("tax_policy"), EXPECTED)


def test_offline_message_gives_instructions_that_work(remote):
    remote.reply = ConnectionError("no network")
    with pytest.raises(OSError, match="QUANTILEZOO_DATA") as caught:
        datasets.load("tax_policy")
    assert f"Download {URL} and put it in {remote.cache}" in str(caught.value)
    remote.cache.mkdir()
    remote.path.rename(remote.cache / remote.path.name)
    pd.testing.assert_frame_equal(datasets.load("tax_policy"), EXPECTED)


def test_folder_comes_before_the_environment(remote, monkeypatch):
    monkeypatch.setenv("QUANTILEZOO_DATA", str(remote.cache))
    pd.testing.assert_frame_equal(datasets.load("tax_policy", folder=remote.path.parent), EXPECTED)
    assert remote.requests == []


def test_environment_names_the_folder(remote, monkeypatch):
    monkeypatch.setenv("QUANTILEZOO_DATA", str(remote.path.parent))
    pd.testing.assert_frame_equal(datasets.load("tax_policy"), EXPECTED)
    assert remote.requests == []


def test_folder_without_the_file_does_not_download(remote, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no Opinion\.RData in .*Download https"):
        datasets.load("tax_policy", folder=tmp_path)
    assert remote.requests == []


def test_file_in_a_folder_is_checksummed(remote):
    remote.path.write_bytes(remote.reply + b"\0")
    with pytest.raises(OSError, match="damaged or another version"):
        datasets.load("tax_policy", folder=remote.path.parent)


def test_missing_reader_names_the_extra_before_downloading(remote, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"rdata.*\[files\]"):
        datasets.load("tax_policy")
    assert remote.requests == []
