"""Finds a model by name or path, and the one that something stored earlier needs."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from pathlib import Path

from lcm_stream.errors import LcmStreamError
from lcm_stream.models.archive import Assemble, read_archive
from lcm_stream.models.bottleneck.model import BOTTLENECK_VERSION, BottleneckModel, assemble_bottleneck
from lcm_stream.models.earlier_voices import WithEarlierVoices
from lcm_stream.models.interface.model import Model
from lcm_stream.models.ivector.model_file import PLP_VERSION, assemble_plp
from lcm_stream.models.shipped import DEFAULT_MODEL, PLP_FINGERPRINT, PLP_MODEL

ModelChoice = str | Path | Model | None

_SHIPPED: dict[ModelChoice, Path] = {None: DEFAULT_MODEL, "default": DEFAULT_MODEL, "plp": PLP_MODEL}
_KINDS: dict[int, Assemble[Model]] = {PLP_VERSION: assemble_plp}
_KINDS |= dict.fromkeys((2, BOTTLENECK_VERSION), assemble_bottleneck)


def load_model(choice: ModelChoice = None) -> Model:
    """Return `default`, `neural`, `plp`, a trained model's file, or `neural` with an embedder ending in `.onnx`."""
    if isinstance(choice, Model):
        return choice
    if choice == "neural":
        return _load(None, 0)
    path = _SHIPPED.get(choice) or Path(str(choice))
    if not path.is_file():
        raise LcmStreamError(f"there is no model {choice}; give default, neural, plp, or the path of a model file")
    return _load(path.resolve(), path.stat().st_mtime_ns)


def for_voices(model: Model, fingerprints: Collection[str]) -> Model:
    """Return the model, able to name voices of the PLP model too if there are any, since that was once the default."""
    if PLP_FINGERPRINT in fingerprints and isinstance(model, BottleneckModel):
        return WithEarlierVoices(model, load_model("plp"))
    return model


def for_checkpoint(model: Model, fingerprint: str) -> Model:
    """Return the model that a stream was begun with: this one, or what the same choice gave when it was begun."""
    for form in _forms(model):
        if form.fingerprint == fingerprint:
            return form
    raise LcmStreamError(f"the stream was begun with the model {fingerprint}, not {model.fingerprint}", "wrong_model")


def _forms(model: Model) -> Iterator[Model]:
    """Yield the model, and then what choosing it gave, or gives, with the PLP model that was once the default."""
    yield model
    if isinstance(model, BottleneckModel):
        yield load_model("plp")
        yield for_voices(model, [PLP_FINGERPRINT])
        return
    from lcm_stream.models.neural.model import NeuralModel

    if isinstance(model, NeuralModel):
        yield model.beside(load_model("plp"))


@lru_cache(maxsize=4)
def _load(path: Path | None, _modified: int) -> Model:
    if path is None or path.suffix.lower() == ".onnx":
        from lcm_stream.models.neural.model import NeuralModel
        from lcm_stream.models.neural.networks import Networks

        return NeuralModel(Networks(path), load_model())
    return read_archive(path, _KINDS)
