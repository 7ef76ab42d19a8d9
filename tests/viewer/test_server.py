"""The viewer's server, on the small simulated animal."""

import json
import os
import shutil
from http.client import HTTPConnection
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from PREEMACS import InputError
from PREEMACS.cli.main import main
from PREEMACS.execution.locks import running
from PREEMACS.formats.gifti import read_mesh, read_values
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.ratings import read_ratings
from PREEMACS.system.files import checksum
from PREEMACS.viewer import niivue, routes
from PREEMACS.viewer.app import MAX_BYTES
from PREEMACS.viewer.server import Viewer


@pytest.fixture
def ask(small, served):
    viewer = served(small.out)

    def request(path, body=None, token=viewer.token, **headers):
        own = {"Origin": f"http://127.0.0.1:{viewer.server_port}"} if body is not None else {}
        connection = HTTPConnection("127.0.0.1", viewer.server_port)
        sent = {name: value for name, value in (own | headers).items() if value}
        connection.request(
            "GET" if body is None else "POST", f"/{token}/{path.format(f'animals/{small.name}')}", body, sent
        )
        response = connection.getresponse()
        response.content = response.read()
        connection.close()
        return response

    request.viewer = viewer
    return request


def rating(word="good", note=""):
    return json.dumps({"word": word, "note": note})


def contents(folder):
    return {path: checksum(path) for path in folder.rglob("*") if path.is_file()}


def test_only_the_printed_link_opens_from_this_machine_or_a_tunnel(ask):
    assert ask.viewer.server_address[0] == "127.0.0.1"
    assert [ask("").status, ask("", Host="localhost:9999").status] == [200, 200]
    refused = [
        ask("", token=""),
        ask("", token="%C3%A9"),
        ask("", Host="lab.example"),
        ask("", Host="localhost.lab.example"),
        ask("animals", Origin="http://lab.example"),
    ]
    assert {response.status for response in refused} == {403}


def test_only_the_salt_is_given_without_the_token_and_only_to_the_viewers_page(ask):
    client = ask.viewer.app.test_client()
    assert client.get("/salt").text == ask.viewer.access.salt
    assert client.get("/salt", headers={"Origin": "http://lab.example"}).status_code == 403
    assert [client.get(path).status_code for path in ("/", "/salt/animals", "/animals")] == [403] * 3


@pytest.mark.parametrize("origin", [None, "null", "http://lab.example", "http://127.0.0.1:1"])
def test_no_other_page_can_change_anything(ask, small, origin):
    assert ask("{}/rating", rating(), Origin=origin).status == 403 and not read_ratings(small.out)
    assert "sandbox" in ask("{}/report").getheader("Content-Security-Policy")


@pytest.mark.parametrize(
    "path",
    [
        "../dataset_description.json",
        "..%2F__init__.py",
        "animals/..",
        "animals/sub-x",
        "{}/scan/..%2Fmask",
        "{}/colours/seg-..",
        "{}/mask/aseg",
    ],
)
def test_a_request_can_name_no_file(ask, path):
    assert ask(path).status == 404


def test_every_answer_has_the_security_headers_and_its_own_type(ask):
    kinds = {"": "text/html", "view.js": "text/javascript", "sections.js": "text/javascript"}
    kinds |= {"view.css": "text/css", "animals": "application/json", "none": "text/plain"}
    for path, kind in kinds.items():
        assert ask(path).getheader("Content-Type").partition(";")[0] == kind
    for response in (*map(ask, kinds), ask("", token="")):
        assert "frame-ancestors 'none'" in response.getheader("Content-Security-Policy")
        assert response.getheader("X-Content-Type-Options") == "nosniff"
        assert response.getheader("Referrer-Policy") == "same-origin"
        assert response.getheader("Cache-Control") == "no-store"


def test_a_body_larger_than_any_mask_is_refused_unread(ask, small):
    declared = {"Content-Length": str(MAX_BYTES + 1)}
    assert ask(painted(ask, erase_one)[0], b"", **declared).status == 413 and not small.edit("white_mask")


def test_a_failure_is_one_line_without_the_token_even_in_flasks_debug_mode(
    small, monkeypatch, caplog, capfd, request
):
    monkeypatch.setenv("FLASK_DEBUG", "1")
    monkeypatch.setattr(routes, "colouring", lambda *_: 1 / 0)
    ask = request.getfixturevalue("ask")
    with caplog.at_level("INFO"):
        failed = ask("{}/colours/thickness")
        assert [ask("").status, ask("none").status] == [200, 404]
    assert (failed.status, failed.content) == (500, b"That failed (division by zero).")
    assert caplog.messages == [
        "animals/sub-demo/colours/thickness failed (ZeroDivisionError: division by zero)."
    ]
    assert ask.viewer.token not in "".join(capfd.readouterr())


def test_links_out_of_the_folder_are_not_followed(ask, small, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    small.report.unlink(missing_ok=True)
    (outside / "page.html").write_text("private")
    small.report.symlink_to(outside / "page.html")
    assert ask("{}/report").status == 409 and b"outside" in ask("{}").content
    small.anat.symlink_to(shutil.move(small.anat, outside / "anat"))
    assert b"outside" in ask("{}").content and b"linked, not shown" in ask("animals").content


def test_looking_writes_nothing_and_the_surfaces_lie_on_the_scan(ask, small, monkeypatch):
    before = contents(small.out)
    about = json.loads(ask("{}").content)
    assert (
        all(ask(f"{{}}/colours/{key}").status == 200 for key in about["maps"])
        and "seg-lobes" in about["maps"]
    )
    assert all(ask(f"{{}}/mask/{key}").status == 200 for key in about["masks"])
    sent, scan, white = (
        nb.Nifti1Image.from_bytes(ask("{}/scan/t1").content),
        Volume.load(small.path("t1")),
        read_mesh(small.path("white", "R")),
    )
    points = np.frombuffer(ask("{}/surface/white/R").content[-12 * len(white.points) :], "<f4").reshape(-1, 3)
    assert (
        np.corrcoef(Volume(sent.get_fdata(), sent.affine).sample(points), scan.sample(white.points))[0, 1]
        > 0.99
    )
    assert contents(small.out) == before
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert json.loads(ask("animals").content)["isWritable"] is False
    assert about["isWritable"] and not json.loads(ask("{}").content)["isWritable"]


def test_a_place_has_its_vertexs_thickness_and_lobe(ask, small):
    thickness = read_values(small.path("thickness", "L"))
    vertex, count = int(np.argsort(thickness)[-len(thickness) // 3]), len(thickness)
    ends = [
        np.frombuffer(ask(f"{{}}/surface/{name}/L").content[-12 * count :], "<f4").reshape(-1, 3)[vertex]
        for name in ("white", "pial")
    ]
    found = json.loads(ask("{}/place/" + "/".join(map(str, np.mean(ends, 0)))).content)
    assert (found["side"], found["vertex"], dict(found["rows"])["Thickness (mm)"]) == (
        "L",
        vertex,
        f"{thickness[vertex]:.2f}",
    )
    assert " L: mean " in dict(found["rows"])["lobes"]


def painted(ask, change):
    response = ask("{}/mask/white_mask")
    voxels = np.frombuffer(response.content, "u1").copy()
    change(voxels)
    return f"{{}}/mask/white_mask/{response.getheader('X-Version')}", voxels.tobytes()


def erase_one(voxels):
    voxels[voxels.argmax()] = 0


def test_a_painted_mask_is_an_edit_and_the_one_before_is_kept(ask, small):
    before = Volume.load(small.path("white_mask")).data
    assert [ask(*painted(ask, erase_one)).status for _ in range(2)] == [200, 200]
    erased = np.flatnonzero((before != Volume.load(small.edit("white_mask")).data).ravel("F"))
    assert erased.tolist() == np.flatnonzero(before.ravel("F"))[:2].tolist()
    assert Volume.load(small.path("white_mask")).data.sum() == before.sum() - 2
    assert len(list(small.out.glob("set_aside/*/sub-demo/edits/*"))) == 1
    assert "older than your edit" in json.loads(ask("{}").content)["notice"]
    assert (
        "Out of date" in small.report.read_text()
        and "outdated" in (small.out / "group_quality.tsv").read_text()
    )


def test_a_damaged_animal_is_listed_with_its_remedy_and_not_drawn(ask, small):
    small.path("pial", "L").write_bytes(small.path("pial", "L").read_bytes()[:999])
    ((listed,), about) = json.loads(ask("animals").content)["animals"], json.loads(ask("{}").content)
    assert (listed["status"], about["scans"]) == ("damaged", [])
    assert "`preemacs surface OUT --subject demo`" in about["notice"] == listed["warnings"][0]


def test_a_restarted_viewer_has_its_port_and_a_token_that_only_its_pages_can_work_out(small):
    with Viewer(small.out) as first, Viewer(small.out) as beside:
        assert beside.server_port != first.server_port and beside.access.secret != first.access.secret
    with Viewer(small.out) as again:
        assert (again.server_port, again.access.secret) == (beside.server_port, beside.access.secret)
        assert again.token != beside.token
    assert {path.stat().st_mode & 0o77 for path in Path(os.environ["XDG_STATE_HOME"]).glob("*/*/*/*")} == {0}


def test_a_refused_or_outdated_or_locked_save_changes_nothing(ask, small):
    outdated = painted(ask, erase_one)
    assert ask(*outdated).status == 200
    kept = checksum(small.edit("white_mask")), checksum(small.path("white_mask"))
    assert b"has changed since" in ask(*outdated).content
    assert ask(*painted(ask, lambda voxels: voxels[voxels.argmax() + 1 :].fill(0))).status == 409
    assert b"does not fit" in ask(painted(ask, erase_one)[0], b"\1").content
    with running(small):
        assert b"Another run" in ask(*painted(ask, erase_one)).content
    assert (checksum(small.edit("white_mask")), checksum(small.path("white_mask"))) == kept


def test_a_full_disk_leaves_the_earlier_edit_in_force(ask, small, monkeypatch):
    def no_room(*_):
        raise OSError("No space left on device")

    assert ask(*painted(ask, erase_one)).status == 200
    kept = checksum(small.edit("white_mask"))
    monkeypatch.setattr(Volume, "save", no_room)
    assert b"No space" in ask(*painted(ask, erase_one)).content and checksum(small.edit("white_mask")) == kept


def test_an_unknown_rating_is_refused(ask, small):
    assert [ask("{}/rating", rating(word)).status for word in ("splendid", "good")] == [409, 200]
    assert read_ratings(small.out)[small.name].word == "good"


def test_what_is_lacking_is_said_before_anything_listens(small, served, tmp_path, monkeypatch, capsys):
    assert main(["view", str(tmp_path / "none")]) == 2 and "holds no animal" in capsys.readouterr().err
    with pytest.raises(InputError, match="choose another"):
        Viewer(small.out, served(small.out).server_port)
    monkeypatch.setattr(niivue, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"\[view\]"):
        niivue.niivue_module.__wrapped__()
