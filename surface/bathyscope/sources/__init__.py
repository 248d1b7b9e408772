"""Where frames come from."""

from bathyscope.sources.opening import load_picture, open_footage, open_source
from bathyscope.sources.source import Source

__all__ = ["Source", "load_picture", "open_footage", "open_source"]
