import errno
import io
import os
import stat

import pytest

from lmmcli.errors import InputError, LmmError
from lmmcli.files.atomic import check_writable, whole_file


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "out.json"
    path.write_bytes(b"old")
    return path


def write(path, failure=None):
    with whole_file(path) as stream:
        stream.write(b"new")
        if failure:
            raise failure


def test_the_file_changes_only_at_the_end(target):
    with whole_file(target) as stream:
        stream.write(b"new")
        stream.flush()
        assert target.read_bytes() == b"old"
    assert target.read_bytes() == b"new"
    assert list(target.parent.iterdir()) == [target]


def test_the_caller_may_close_the_stream(target):
    with whole_file(target) as stream, io.TextIOWrapper(stream, encoding="utf-8") as text:
        text.write("new")
    assert target.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("failure", "raised", "message"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (OSError(errno.ENOSPC, "No space left"), LmmError, r"out\.json: .*No space left"),
    ],
)
def test_a_failure_leaves_the_earlier_file(target, failure, raised, message):
    with pytest.raises(raised, match=message):
        write(target, failure)
    assert target.read_bytes() == b"old"
    assert list(target.parent.iterdir()) == [target]


def test_permissions(target):
    fresh = target.with_name("fresh")
    write(fresh)
    assert fresh.stat().st_mode == target.stat().st_mode
    target.chmod(0o640)
    write(target)
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_symlink_is_followed(target):
    link = target.with_name("link")
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert target.read_bytes() == b"new"


def test_a_pipe_is_written_in_place(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_writable(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new"
    assert pipe.is_fifo()


def test_an_open_descriptor_is_written_in_place(target):
    with open(target, "r+b") as redirected:
        write(f"/dev/fd/{redirected.fileno()}")
        assert os.fstat(redirected.fileno()).st_ino == target.stat().st_ino
    assert target.read_bytes() == b"new"


def test_check_writable(target, tmp_path):
    check_writable(target)
    check_writable(tmp_path / "fresh")
    assert list(tmp_path.iterdir()) == [target]
    for path, message in [(tmp_path, "is a folder"), (tmp_path / "a/b", "does not exist"), (target / "b", "cannot")]:
        with pytest.raises(InputError, match=message):
            check_writable(path)


def test_check_writable_without_permission(target, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    for path in (target, target.with_name("fresh")):
        with pytest.raises(InputError, match="no permission"):
            check_writable(path)
