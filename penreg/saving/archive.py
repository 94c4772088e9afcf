"""The file: a zip archive of ``model.json`` and of arrays in NumPy's format, without pickle."""

import io
import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from penreg.saving.codec import Writer, decode
from penreg.saving.migrations import VERSION, migrated
from penreg.version import __version__

_MANIFEST = "model.json"


def write(path: str | os.PathLike[str], contents: dict[str, Any]) -> None:
    """Write the file whole or not at all. One that is already there stays until the end."""
    writer, target = Writer(), Path(os.path.realpath(Path(path).expanduser()))
    encoded = {name: writer.encode(value) for name, value in contents.items()}
    head = {"format": "penreg", "version": VERSION, "penreg": __version__}
    manifest = json.dumps(
        head | {"arrays": len(writer.arrays), "contents": encoded}, allow_nan=False
    )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r}. Make it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_MANIFEST, manifest)
                for k, array in enumerate(writer.arrays):
                    with archive.open(f"arrays/{k}.npy", "w", force_zip64=True) as entry:
                        np.save(entry, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def damaged(path: str | os.PathLike[str], error: Exception) -> ValueError:
    """Return the error of a file that cannot be understood."""
    return ValueError(
        f"{os.fspath(path)!r} is damaged, or is not a file that res.save() wrote "
        f"({type(error).__name__}: {error}). Restore it from a copy, or fit and save again."
    )


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return what `write` was given."""
    with open(Path(path).expanduser(), "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != "penreg":
                raise KeyError("format")
            if manifest["version"] <= VERSION:
                entries = (archive.read(f"arrays/{k}.npy") for k in range(manifest["arrays"]))
                arrays = [np.lib.format.read_array(io.BytesIO(one)) for one in entries]
                contents = {name: decode(one, arrays) for name, one in manifest["contents"].items()}
                return migrated(contents, manifest["version"])
        except Exception as error:
            raise damaged(path, error) from error
    raise ValueError(
        f"{os.fspath(path)!r} has format version {manifest['version']}, from penreg "
        f"{manifest.get('penreg')}. This penreg reads versions up to {VERSION}: upgrade it."
    )
