"""A folder that holds one result: ours are replaced, and nothing of the user's is lost."""

import base64
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from fitters.runtime.atomic import replace_files, write_files
from fitters.runtime.diagnostics import log
from fitters.runtime.keeping import checksum

MANIFEST = ".timing3body.json"
# What was written before folders had a manifest.
_EARLY_NAMES = re.compile(
    r"(fit|compare|demo|forecast|search|sample|posterior|effects|secular|encounter|predict|terms)"
    r"\.json|(fit|keplerian|malhotra|series|nbody|newtonian|1pn|search|truth)\.par"
    r"|(residuals|forecast|limits|predict)\.csv|(numbered|simulated)\.tim|parameters\.tex"
    r"|(residuals|phases|compare|forecast|inclination|map|search|corner|secular|encounter|predict)"
    r"\.(png|pdf)"
)
_EARLY_MARKS = (b"# timing3body ", b'{\n "format_version"')
_SAME_RUN_SECONDS = 5


def write_folder(folder: Path, contents: Mapping[str, bytes], inputs: Iterable[Path]) -> None:
    """Write `contents` by name, and clear away an earlier result, but none of the `inputs`."""
    inputs = [path for path in inputs if path.exists()]
    listed, likely = _read_manifest(folder), list[str]()
    if listed is None:
        listed, likely = _early_result(folder)
    ours = {name for name, total in listed.items() if checksum(folder / name) == total}
    write_files(
        {folder / name: data for name, data in contents.items()},
        inputs,
        ours={folder / name for name in ours},
    )
    manifest = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
    removed, doubtful = [], []
    for name in sorted({*listed, *likely} - contents.keys()):
        path = folder / name
        if not path.exists() or any(path.samefile(source) for source in inputs):
            continue
        if name in likely:
            doubtful.append(path)
        elif name not in ours:
            log.warning("note: %s is of an earlier result, but was changed, so it stays.", path)
        else:
            try:
                path.unlink()
                removed.append(name)
            except OSError as error:
                manifest[name] = listed[name]
                log.warning("note: %s is of an earlier result (%s).", path, error.strerror)
    if removed:
        log.warning("note: removed an earlier result's %s from %s.", ", ".join(removed), folder)
    if doubtful:
        _put_away(folder, doubtful)
    text = json.dumps({"format_version": 1, "sha256": manifest}, indent=1)
    replace_files({folder / MANIFEST: text.encode()})


def _read_manifest(folder: Path) -> dict[str, str] | None:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        listed = json.loads((folder / MANIFEST).read_bytes())["sha256"]
        # A folder may come from someone else, and must not reach outside itself.
        return {
            name: total
            for name, total in listed.items()
            if Path(name).name == name and isinstance(total, str)
        }
    return None


def _early_result(folder: Path) -> tuple[dict[str, str], list[str]]:
    """Without a manifest: the checksums of what is surely ours, and the names of what may be.

    The page is signed, and holds a copy of each plot. Any other file may have been edited.
    """
    sure, likely, report = {}, [], folder / "report.html"
    with suppress(OSError):
        page, written = report.read_bytes(), report.stat().st_mtime
        if b"<h2>Versions</h2><p>timing3body " not in page:
            return {}, []
        sure[report.name] = hashlib.sha256(page).hexdigest()
        for path in folder.iterdir():
            if not (_EARLY_NAMES.fullmatch(path.name) and (total := checksum(path))):
                continue
            data = path.read_bytes()
            if path.suffix == ".png" and b"base64," + base64.b64encode(data) + b'"' in page:
                sure[path.name] = total
            elif (
                data.startswith(_EARLY_MARKS)
                or abs(path.stat().st_mtime - written) < _SAME_RUN_SECONDS
            ):
                likely.append(path.name)
    return sure, likely


def _put_away(folder: Path, paths: list[Path]) -> None:
    shelf = next(p for number in count(1) if not (p := folder / f"earlier-{number}").exists())
    names = ", ".join(path.name for path in paths)
    try:
        shelf.mkdir()
        for path in paths:
            path.rename(shelf / path.name)
        log.warning("note: moved an earlier result's %s to %s.", names, shelf)
    except OSError as error:
        log.warning("note: an earlier result's %s stay in %s (%s).", names, folder, error.strerror)
