"""Finds the recordings in a folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lcm_stream.errors import warn

_USUAL_SUFFIXES = frozenset(
    {".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".mp4", ".webm", ".mkv", ".mka", ".mov", ".aac"}
    | {".aif", ".aiff", ".caf", ".sph", ".wma", ".amr", ".3gp", ".w64", ".rf64", ".au"}
)
# One of these beside a usual file of the same stem is taken for the original that the other was made from.
_OTHER_SUFFIXES = frozenset(
    {".m4b", ".m4v", ".m4r", ".avi", ".ts", ".mts", ".m2ts", ".flv", ".f4v", ".weba", ".mpg", ".mpeg", ".mpga", ".vob"}
    | {".wmv", ".asf", ".ogv", ".spx", ".3g2", ".3ga", ".3gpp", ".awb", ".aifc", ".wave", ".bwf", ".snd", ".mp2"}
    | {".ac3", ".eac3", ".dts", ".wv", ".ape", ".tta", ".mxf", ".gsm", ".g722", ".dss", ".qta", ".ra", ".rm", ".voc"}
)


@dataclass(frozen=True)
class FolderContents:
    recordings: list[Path]
    skipped: list[Path]


def search_folder(folder: Path) -> FolderContents:
    """Sort the files at any depth by their endings. Links are followed, and hidden files left out."""
    files = sorted(_files_under(folder, ()))
    usual = {path.with_suffix("") for path in files if path.suffix.lower() in _USUAL_SUFFIXES}
    contents = FolderContents([], [])
    for path in files:
        suffix = path.suffix.lower()
        is_recording = suffix in _USUAL_SUFFIXES or (suffix in _OTHER_SUFFIXES and path.with_suffix("") not in usual)
        (contents.recordings if is_recording else contents.skipped).append(path)
    return contents


def _files_under(folder: Path, ancestors: tuple[Path, ...]) -> Iterator[Path]:
    if (real := folder.resolve()) in ancestors:
        return
    try:
        entries = [(path, path.is_dir()) for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        warn(f"the folder {folder} is skipped: {error.strerror}")
        return
    for path, is_folder in entries:
        yield from _files_under(path, (*ancestors, real)) if is_folder else [path]
