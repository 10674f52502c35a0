"""The start of the `lcm-stream` command, and of `python -m lcm_stream`."""

import sys


def main() -> None:
    try:  # Loading takes long enough for a Ctrl-C to come.
        from lcm_stream.clients.cli import main as command_line

        command_line.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
