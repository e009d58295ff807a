"""Errors that are the user's to mend, and so are shown without a traceback."""


class AmisError(Exception):
    """A run cannot go on; the message says why and what to do."""


class InputError(AmisError, ValueError):
    """An argument, a prior or a config file is wrong."""


class StoreError(AmisError):
    """A store cannot be read, written or continued."""


class LikelihoodError(AmisError):
    """The likelihood failed, or gave no point a positive weight."""


class ClusterError(AmisError):
    """Workers cannot be had, or cannot do the work."""
