"""The errors that torchvqa raises."""


class TorchVQAError(Exception):
    """The base of every error that torchvqa raises."""


class InputError(TorchVQAError, ValueError):
    """Frames that cannot be scored: the wrong shape, type or size, or a pair that does not match."""


class MediaError(InputError):
    """A file that cannot be read as video. The message begins with its name."""


class OptionError(TorchVQAError, ValueError):
    """An unknown metric or option, or a value that the option does not take."""


class WeightsError(TorchVQAError):
    """Weights or a model that are missing, damaged or cannot be downloaded. The message names the file."""


class OutputError(TorchVQAError):
    """Results that could not be written, or a run that stopped. What was written before is sound."""
