"""Writing a result loses nothing of the user's, and leaves nothing of an earlier result."""

import base64
import json
import os

import pytest

from fitters.runtime.atomic import write_files
from fitters.runtime.folders import MANIFEST, write_folder
from tests.helpers import run
from timing3body import InputError


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def test_an_output_file_replaces_only_what_we_wrote(tmp_path):
    path = tmp_path / "a.csv"
    command = "simulate", "b1257-1992", "--sigma", "1us", "--cadence", "30d", "--span", "1yr"
    path.write_text("mine")
    assert "is kept as a.kept-1.csv" in run(*command, "-o", path, "--seed", 1).stderr
    assert "kept" not in run(*command, "-o", path, "--seed", 2).stderr
    path.write_bytes(edited := path.read_bytes() + b"# edited\n")
    run(*command, "-o", path, "--seed", 3)
    assert held(tmp_path) == {
        "a.csv": path.read_bytes(),
        "a.kept-1.csv": b"mine",
        "a.kept-2.csv": edited,
    }


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a plain file"):
        write_files({tmp_path / "pipe": b""})


def test_leftovers_go_unless_edited_or_inputs(tmp_path):
    write_folder(tmp_path, dict.fromkeys(["same", "left", "edited", "input"], b"old"), [])
    for name in ("edited", "notes", "new"):
        (tmp_path / name).write_text("mine")
    write_folder(tmp_path, {"same": b"new", "new": b"new"}, [tmp_path / "input"])
    mine = dict.fromkeys(["edited", "notes", "new.kept-1"], b"mine")
    assert held(tmp_path) == {"same": b"new", "new": b"new", "input": b"old", **mine}


def test_a_folder_without_a_manifest_loses_only_what_its_page_proves(tmp_path):
    page = b'base64,%s"<h2>Versions</h2><p>timing3body 0.1.0' % base64.b64encode(b"plot")
    old = {"report.html": page, "compare.png": b"plot", "nbody.par": b"par", "notes.txt": b"mine"}
    for name, data in (old | {"truth.par": b"mine"}).items():
        (tmp_path / name).write_bytes(data)
    os.utime(tmp_path / "truth.par", (0, 0))
    write_folder(tmp_path, {"report.html": b"new"}, [])
    mine = dict.fromkeys(["notes.txt", "truth.par"], b"mine")
    assert held(tmp_path) == {"report.html": b"new", "earlier-1/nbody.par": b"par", **mine}


def test_a_manifest_does_not_reach_outside_its_folder(tmp_path):
    write_folder(tmp_path / "out", {"a": b"old"}, [])
    (tmp_path / "a").write_bytes(b"old")
    manifest = tmp_path / "out" / MANIFEST
    total = json.loads(manifest.read_text())["sha256"]["a"]
    manifest.write_text(json.dumps({"sha256": {"../a": total}}))
    write_folder(tmp_path / "out", {"b": b"new"}, [])
    assert (tmp_path / "a").exists()


def test_a_command_clears_the_last_ones_result(tmp_path):
    assert run("secular", "b1257-1992", "--out", tmp_path).exit_code == 0
    assert "removed an earlier" in run("terms", "b1257-1992", "--out", tmp_path).stderr
    assert set(held(tmp_path)) == {"report.html", "terms.json"}
