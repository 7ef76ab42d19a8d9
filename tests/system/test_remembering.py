import os
import time

from PREEMACS.system import files
from PREEMACS.system.remembering import remembered


def test_a_file_is_read_again_only_once_its_content_has_changed(tmp_path):
    path, reads = tmp_path / "numbers", []
    read = remembered(1)(lambda path: reads.append(path) or path.read_text().split())
    path.write_text("1 2")
    read(path).clear()
    assert read(path) == ["1", "2"] and len(reads) == 1
    stamp = path.stat().st_mtime_ns
    path.write_text("3 4")
    os.utime(path, ns=(stamp, stamp))
    assert read(path) == ["3", "4"]


def test_a_checksum_is_remembered_only_until_the_file_is_written_again(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_text("one")
    stamp, digests, digest = path.stat().st_mtime_ns, [], files._digest
    monkeypatch.setattr(files, "SETTLED_SECONDS", 0.05)
    monkeypatch.setattr(files, "_digest", lambda path: digests.append(path) or digest(path))
    time.sleep(0.1)
    first = files.checksum(path)
    assert files.checksum(path) == first and len(digests) == 1
    path.write_text("two")
    os.utime(path, ns=(stamp, stamp))
    time.sleep(0.1)
    assert files.checksum(path) != first
