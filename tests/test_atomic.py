import errno
import os

import pytest

from qscli.errors import InputError, QsimError
from qscli.storage.atomic import check_writable, replacing


def test_replaces_through_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / ("x" * 250), tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    check_writable(link)
    with replacing(link) as temporary:
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)
    assert sorted(tmp_path.iterdir()) == [link, target]


@pytest.mark.parametrize(
    ("raised", "seen"),
    [(OSError(errno.ENOSPC, "full"), QsimError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_a_failure_leaves_the_old_file_alone(tmp_path, raised, seen):
    target = tmp_path / "out"
    target.write_text("old")
    with pytest.raises(seen), replacing(target) as temporary:
        temporary.write_text("half")
        raise raised
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", [".", "absent/out", "pipe", "x" * 300])
def test_unwritable_paths(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="cannot write"):
        check_writable(tmp_path / name)
