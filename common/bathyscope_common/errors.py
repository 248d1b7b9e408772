"""The one exception that is the user's to mend."""


class InputError(Exception):
    """A mistake in a file, setting or argument. The message names the file, the cause and the fix."""
