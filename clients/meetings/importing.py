"""Makes a meeting of a file, or finds the one that was made of it before."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lcm_stream.clients.meetings.collection import Meetings, delete
from lcm_stream.clients.meetings.meeting import Details, Meeting
from lcm_stream.clients.meetings.words import as_stored, without_speakers
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.labels.labels import Labels
from lcm_stream.files.transcripts.labelled import labels_of, read_labels_or_transcript
from lcm_stream.files.transcripts.transcript import Transcript


def open_recording(
    meetings: Meetings, details: Details, audio: Path, results: Sequence[Path], options: object, is_upload: bool = False
) -> Meeting:
    """Return the meeting, whose audio may still have to be taken in. An upload is moved into its folder.

    `results` are the labels and the transcript that the audio has already, and `options` how else it is labelled.
    """
    found = list(map(read_labels_or_transcript, results))
    labels, transcripts = [x for x in found if isinstance(x, Labels)], [x for x in found if isinstance(x, Transcript)]
    if len(labels) > 1 or len(transcripts) > 1:
        raise LcmStreamError("a recording can come with one file of labels and one transcript, but not more")
    digest = _digest([audio, *results], options)
    for earlier, known in meetings.newest_first():
        if known.digest == digest and (not known.source or (earlier.folder / known.source).exists()):
            return earlier
    source = f"upload{audio.suffix}" if is_upload else str(audio.absolute())
    meeting = meetings.create(replace(details, source=source, digest=digest))
    try:
        for transcript in transcripts:
            cues = as_stored(transcript.cues)
            meeting.save_cues(without_speakers(cues) if labels else cues, is_whole=True)
            if not labels and (own := labels_of(transcript, details.title)).turns:
                labels = [own]
        if labels:
            meeting.save_labels(labels[0])
        if is_upload:
            audio.replace(meeting.folder / source)
    except BaseException:
        delete(meeting)
        raise
    return meeting


def _digest(paths: list[Path], options: object) -> str:
    digest = hashlib.sha256(json.dumps(options, sort_keys=True, default=str).encode())
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
