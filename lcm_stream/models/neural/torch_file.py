"""Reads the tensors of a PyTorch checkpoint with no torch, running none of its pickle's code."""

import io
import pickle
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from lcm_stream.base.arrays import Floats

_STORAGE_TYPES = {"FloatStorage": "<f4", "LongStorage": "<i8"}


class _Inert(dict[Any, Any]):
    """Stands in for every class or function that the pickle names."""

    def __init__(self, *_: object) -> None:
        super().__init__()

    def __setstate__(self, _: object) -> None:
        pass


def _tensor(storage: Floats, offset: int, shape: tuple[int, ...], strides: tuple[int, ...], *_: object) -> Floats:
    # This constructor, unlike as_strided, checks that the view lies inside the storage.
    size = storage.itemsize
    return np.ndarray(shape, storage.dtype, storage, offset * size, [stride * size for stride in strides]).copy()


class _TensorReader(pickle.Unpickler):
    def __init__(self, read: Callable[[str], bytes]) -> None:
        super().__init__(io.BytesIO(read("data.pkl")))
        self._read = read

    def find_class(self, module: str, name: str) -> Any:
        return _tensor if name == "_rebuild_tensor_v2" else _STORAGE_TYPES.get(name, _Inert)

    def persistent_load(self, reference: Any) -> Floats:
        _, dtype, key, *_ = reference
        return np.frombuffer(self._read(f"data/{key}"), dtype)


def read_tensors(checkpoint: bytes) -> dict[str, Floats]:
    with zipfile.ZipFile(io.BytesIO(checkpoint)) as archive:
        folder = archive.namelist()[0].split("/")[0]
        content = _TensorReader(lambda name: archive.read(f"{folder}/{name}")).load()
    return dict(content.get("state_dict", content))
