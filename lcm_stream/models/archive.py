"""A model as one file: a zip of NumPy arrays, and a header in JSON. It holds no pickle."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.errors import LcmStreamError

MAX_MODEL_BYTES = 1 << 30
_HEADER = "header.json"
_FORMAT = "lcm-stream model"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, TypeError, LookupError)

_Content = TypeVar("_Content")
# Makes a model from a header and arrays, and raises ValueError or LookupError if they do not fit together.
Assemble = Callable[[dict[str, Any], dict[str, Floats]], _Content]


def archive_bytes(header: dict[str, Any], arrays: Mapping[str, Floats]) -> bytes:
    """Return the file's content. Arrays of 16-bit floats stay so, and all others get 32 bits."""
    shapes = {name: array.shape for name, array in arrays.items()}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"format": _FORMAT, **header, "shapes": shapes}))
        for name, array in arrays.items():
            np.save(content := io.BytesIO(), np.ascontiguousarray(array, "<f2" if array.itemsize == 2 else "<f4"))
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue())
    return file.getvalue()


def read_archive(source: Path | IO[bytes], versions: Mapping[int, Assemble[_Content]]) -> _Content:
    """Return what the function for the file's format version makes of it."""
    try:
        with zipfile.ZipFile(source) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
                raise LcmStreamError(f"{source} unpacks to more than the {MAX_MODEL_BYTES >> 20} MB that a model may")
            if any(
                member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()
            ):
                raise ValueError
            header = json.loads(archive.read(_HEADER))
            if header["format"] != _FORMAT:
                raise ValueError
            if header["version"] not in versions:
                raise LcmStreamError(f"{source} has format version {header['version']!r:.20}; upgrade lcm-stream")
            shapes = dict(header["shapes"])
            arrays = {name: _array(archive.read(f"{name}.npy"), shapes[name]) for name in shapes}
            return versions[header["version"]](header, arrays)
    except PermissionError as error:
        raise LcmStreamError(f"cannot read {source}: {error.strerror}") from None
    except (*_DAMAGE, OverflowError):
        raise LcmStreamError(f"{source} is not an lcm-stream model, or is damaged") from None


def _array(content: bytes, shape: list[int]) -> Floats:
    """Return an array in the header's shape, since NumPy's own reader would allocate whatever a file claims."""
    start = 10 + int.from_bytes(content[8:10], "little")
    values = np.frombuffer(content, "<f2" if b"'<f2'" in content[:start] else "<f4", offset=start)
    if not values.size or math.prod(map(int, shape)) != values.size or not np.isfinite(values).all():
        raise ValueError
    return values.reshape(shape).astype(np.float32)
