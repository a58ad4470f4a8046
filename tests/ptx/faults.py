"""What the executor raises. Neither is an `Exception`, so that no fallback to torch hides it."""


class KernelFault(BaseException):
    """A bad access, a race or a deadlock."""


class UnknownInstruction(BaseException):
    """The executor's own gap. Most instructions take one entry in `arithmetic._PLAIN`."""
