"""Write files whole or not at all, and never over an input."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from timing3body.errors import InputError


def check_folder(folder: Path) -> None:
    """Fail before the work is done, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: not a folder that can be written to; choose another")


def write_files(contents: Mapping[Path, bytes], inputs: Iterable[Path] = ()) -> None:
    """Write the `contents` of each path, and refuse to overwrite any of the `inputs`."""
    protected = list(inputs)
    for path in contents:
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another name for the output")
        if path.exists() and any(path.samefile(source) for source in protected):
            raise InputError(f"{path} is an input, and would be overwritten; choose another output")
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(contents[path])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another output"
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
