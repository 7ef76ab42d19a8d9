import os

from PREEMACS.io.remembering import remembered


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
