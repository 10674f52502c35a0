"""What a user chooses about Whisper."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lcm_stream.clients.words.whisper import Whisper

FOR_RECORDINGS, FOR_LIVE = "small", "base"  # The default models. A live one must keep up with the speech.


@dataclass(frozen=True)
class WhisperChoice:
    model: str
    language: str | None = None
    prompt: str | None = None
    device: str | None = None
    threads: int = 1

    def load(self, is_live: bool = False) -> "Whisper":
        from lcm_stream.clients.words.whisper import Whisper  # It needs NumPy, which `--help` does not.

        return Whisper(self.model, self.language, self.threads, 1 if is_live else 5, self.prompt, self.device or "cpu")
