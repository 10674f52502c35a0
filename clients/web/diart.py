"""The format of diart's client: float32 samples in base64 in, RTTM lines out."""

import base64
import time

from lcm_stream.audio.samples import PcmFormat
from lcm_stream.clients.web.conversation import Conversation
from lcm_stream.clients.web.messages import Query
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.events import Event, Final
from lcm_stream.files.labels.rttm import format_rttm

_SAMPLE_RATE = 16_000
_END_OF_FILE_SECONDS = 2.0


class Diart(Conversation):
    """That client never says that its file is over, so a pause ends a stream which came faster than any microphone."""

    name_prefix = "diart"
    _first_audio_at: float | None = None
    _last_audio_at = 0.0
    _is_file = _is_over = False

    def format_in(self, query: Query) -> PcmFormat:
        return query.pcm("f32", _SAMPLE_RATE)

    def is_audio_over(self) -> bool:
        return self._is_over

    async def on_open(self) -> None:
        """Say nothing: the client writes every message into its RTTM file."""

    async def on_event(self, event: Event) -> None:
        if isinstance(event, Final) and (lines := format_rttm(event.turns, event.stream)):
            await self.say(lines)

    async def on_failure(self, error: LcmStreamError) -> None:
        warn(f"a diart client's connection is closed: {error}")

    async def on_message(self, data: bytes | str) -> None:
        try:
            text = data if isinstance(data, str) else data.decode()
            samples = base64.b64decode("".join(text.split()), validate=True)
        except ValueError:
            raise LcmStreamError("a message is not base64; binary audio goes to /v1/listen", "bad_message") from None
        now = time.monotonic()
        self._first_audio_at = self._first_audio_at or now
        self._is_file |= self.relay.frames / self.relay.pcm.sample_rate > 2 * (now - self._first_audio_at) + 1
        for warning in await self.relay.send(samples):
            warn(f"{self.relay.stream}: {warning}")
        self._last_audio_at = time.monotonic()

    async def on_quiet(self) -> None:
        self._is_over = self._is_file and time.monotonic() - self._last_audio_at > _END_OF_FILE_SECONDS
        await super().on_quiet()
