"""What streamwsf raises for input it cannot use."""


class InputError(ValueError):
    """A setting, signal, file or stream cannot be used. The message names the cause and the remedy."""


class SettingError(InputError):
    """A service's settings are wrong in themselves, so that starting it again cannot help."""
