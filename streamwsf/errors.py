"""The one exception that streamwsf raises for input it cannot use."""


class InputError(ValueError):
    """A setting, signal, file or stream cannot be used. The message names the cause and the remedy."""
