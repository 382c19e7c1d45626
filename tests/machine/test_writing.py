"""Saving over a file: a failure leaves it as it was, and a success keeps it as private."""

import errno
import gc
import os
import stat
import struct
import traceback

import pytest
import xarray as xr

import quantilezoo as qz

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs root")
ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old.md").write_bytes(b"before")
    return tmp_path / "old.md"


@pytest.fixture(scope="module")
def fit(engel, run):
    return run(qz.LinearQuantile("foodexp ~ income", engel), 50, 50)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def refuse(*_):
    raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))


def let_another_user_read(path, attribute):
    """Linux's binary form of u::rw-, u:1234:r--, g::---, m::r--, o::---."""
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    value = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, attribute, value)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    return value


def test_a_full_disk_costs_neither_the_old_file_nor_the_fit(fit, old, room_for):
    with room_for(5000):
        with pytest.raises(OSError, match=r"while saving [\d,]+ bytes.*is unchanged") as caught:
            fit.save(old)
        with pytest.raises(OSError, match="Nothing was written"):
            fit.save(old.with_name("new.md"))
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(old))
    assert contents(old.parent) == {"old.md": b"before"}
    fit.save(old)
    xr.testing.assert_equal(qz.load(old).idata.posterior["beta"], fit.idata.posterior["beta"])


def test_ctrl_c_while_writing_leaves_the_old_file(fit, old, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.table(old)
    assert contents(old.parent) == {"old.md": b"before"}


@pytest.mark.parametrize("mode", [0o600, 0o666], ids=oct)
def test_a_saved_fit_keeps_the_permissions(mode, fit, old):
    old.chmod(mode)
    fit.save(old)
    assert mode_of(old) == mode and old.read_bytes().startswith(b"\x89HDF")


def test_a_new_file_follows_the_umask(fit, tmp_path):
    os.umask(0o027)
    fit.table(tmp_path / "new.md")
    assert mode_of(tmp_path / "new.md") == 0o640


def test_the_content_is_private_while_it_is_written(fit, old, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.extend(map(mode_of, old.parent.glob(".*"))))
    fit.table(old)
    assert seen == [0o700]


@as_root
def test_the_owner_and_group_are_kept(fit, old):
    os.chown(old, 1234, 5678)
    old.chmod(0o640)
    fit.table(old)
    assert (old.stat().st_uid, old.stat().st_gid, mode_of(old)) == (1234, 5678, 0o640)


@as_root
def test_one_groups_access_does_not_pass_to_another(fit, old, monkeypatch):
    os.chown(old, -1, 5678)
    old.chmod(0o660)
    monkeypatch.setattr(os, "chown", refuse)
    fit.table(old)
    assert mode_of(old) == 0o600


def test_an_access_list_is_kept(fit, old):
    value = let_another_user_read(old, ACCESS)
    fit.table(old)
    assert os.getxattr(old, ACCESS) == value


def test_the_folders_default_list_does_not_open_up_the_file(fit, old):
    old.chmod(0o640)
    let_another_user_read(old.parent, DEFAULT)
    fit.table(old)
    assert ACCESS not in os.listxattr(old) and mode_of(old) == 0o640


def test_a_read_only_file_is_not_replaced(fit, old, monkeypatch):
    old.chmod(0o444)
    if os.geteuid() == 0:  # Root may write to anything.
        monkeypatch.setattr(os, "access", lambda path, _: bool(mode_of(path) & stat.S_IWUSR))
    with pytest.raises(PermissionError, match="is read-only"):
        fit.table(old)
    monkeypatch.undo()
    assert contents(old.parent) == {"old.md": b"before"}


def test_a_link_still_points_to_the_file(fit, old):
    link = old.with_name("link.md")
    link.symlink_to(old.name)
    fit.table(link)
    assert link.is_symlink() and b"income" in old.read_bytes()


def test_the_longest_name_can_be_written(fit, tmp_path):
    name = "x" * (os.pathconf(tmp_path, "PC_NAME_MAX") - 3) + ".md"
    fit.table(tmp_path / name)
    assert [*contents(tmp_path)] == [name]


def test_only_a_regular_file_is_replaced(fit, tmp_path):
    os.mkfifo(tmp_path / "pipe.md")
    with pytest.raises(OSError, match="not a regular file"):
        fit.table(tmp_path / "pipe.md")
    with pytest.raises(IsADirectoryError, match="not a regular file"):
        fit.save(tmp_path)
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        fit.table(tmp_path / "absent" / "new.md")
    assert [path.is_fifo() for path in tmp_path.iterdir()] == [True]


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_failed_save_leaves_nothing_that_trips_the_collector(fit, old, room_for):
    """A traceback keeps its frames alive, and they may hold no view of a `BytesIO`."""
    with room_for(5000), pytest.raises(OSError, match="while saving") as caught:
        fit.save(old)
    frames = [frame for frame, _ in traceback.walk_tb(caught.tb)]
    values = [value for frame in frames for value in frame.f_locals.values()]
    assert not any(isinstance(value, memoryview) for value in values)
    del caught, frames, values
    gc.collect()
