"""Write files whole or not at all, and never over an input or a user's file."""

import hashlib
import os
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from fitters.runtime.diagnostics import log
from fitters.runtime.keeping import checksum, free_name, is_remembered, remember
from timing3body.errors import InputError


def check_folder(folder: Path) -> None:
    """Fail before the work is done, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: not a folder that can be written to; choose another")


def write_files(
    contents: Mapping[Path, bytes], inputs: Iterable[Path] = (), ours: Container[Path] | None = None
) -> None:
    """Write the `contents` of each path, and refuse to overwrite any of the `inputs`.

    A file in the way is kept under another name, unless it is as we wrote it. `ours` lists those;
    by default a record in the cache does.
    """
    protected, keep = [source for source in inputs if source.exists()], []
    for path, data in contents.items():
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another name for the output")
        if path.exists() and any(path.samefile(source) for source in protected):
            raise InputError(f"{path} is an input, and would be overwritten; choose another output")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file; choose another name for the output")
        if os.path.lexists(path) and checksum(path) != hashlib.sha256(data).hexdigest():
            is_ours = is_remembered(path) if ours is None else path in ours
            keep += [] if is_ours else [path]
    replace_files(contents, keep)
    for path in contents if ours is None else ():
        remember(path)


def replace_files(contents: Mapping[Path, bytes], keep: Container[Path] = ()) -> None:
    """Write the `contents` of each path over whatever is there, but rename those to `keep`."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(contents[path])
        for path, draft in drafts.items():
            if path in keep:
                path.rename(kept := free_name(path))
                log.warning("note: %s was in the way, and is kept as %s.", path, kept.name)
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another output"
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
