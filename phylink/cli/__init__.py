"""The command line: arguments and messages, with no logic of its own."""

from phylink.cli.app import main

__all__ = ["main"]
