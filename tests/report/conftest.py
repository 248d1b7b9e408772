"""The report is tested on the dives that the console is."""

from tests.console.conftest import dive_folder, unscaled_folder

__all__ = ["dive_folder", "unscaled_folder"]
