import pytest

from PREEMACS.formats.integrity import is_broken
from PREEMACS.outputs.aside import set_aside
from PREEMACS.outputs.folder import ResultFolder


def test_new_results_replace_ours_and_spare_the_users(tmp_path):
    def write(content, *names):
        with ResultFolder(tmp_path, tmp_path / "group").replacing() as draft:
            for name in names:
                (draft / name).write_text(content)
        return {path.name: path.read_text() for path in (tmp_path / "group").glob("[!.]*")}

    write("one", "old", "edited")
    for name in ("edited", "notes", "new"):
        (tmp_path / "group" / name).write_text("theirs")
    assert write("one", "edited") == {"edited": "one", "notes": "theirs", "new": "theirs"}
    assert write("two", "edited", "new") == {"edited": "two", "new": "two", "notes": "theirs"}
    assert {path.name: path.read_text() for path in tmp_path.glob("set_aside/*/group/*")} == {
        "edited": "theirs",
        "new": "theirs",
    }


def test_setting_aside_overwrites_nothing_and_keeps_what_a_link_led_to(tmp_path):
    (tmp_path / "store").write_text("linked")
    (path := tmp_path / "file").symlink_to("store")
    set_aside([path], tmp_path, "Why", "now")
    path.write_text("second")
    set_aside([path], tmp_path, "Why", "now")
    assert {one.read_text() for one in tmp_path.glob("set_aside/*/file")} == {"linked", "second"}


def test_every_kind_of_output_is_whole_and_is_known_when_cut(small, tmp_path):
    files = [
        path for path in small.out.rglob("[!.]*") if path.is_file() and path.suffix not in (".jpg", ".h5")
    ]
    assert len({path.suffix for path in files}) > 15
    for path in files:
        content = path.read_bytes()
        (cut := tmp_path / path.name).write_bytes(content[: len(content) // 2].rstrip())
        assert (is_broken(path, len(content)), is_broken(cut, len(content))) == (False, True), path


def test_a_failed_draft_replaces_nothing(tmp_path):
    with ResultFolder(tmp_path, tmp_path).replacing() as draft:
        (draft / "table").write_text("one")
    with pytest.raises(MemoryError), ResultFolder(tmp_path, tmp_path).replacing() as draft:
        (draft / "table").write_text("two")
        raise MemoryError
    assert (tmp_path / "table").read_text() == "one"
