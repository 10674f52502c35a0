"""`python -m lcm_stream` is the command line."""

from lcm_stream.clients.cli.main import main

if __name__ == "__main__":
    main()
