"""The error for bad genetic data, options or parameters, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 20


class GeneticsError(ValueError):
    """Input that the coalescent model cannot use. `key` is the option at fault, if one is."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


def listing(items: Iterable[object]) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    hidden = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the closest choice, with a leading space, or nothing."""
    close = get_close_matches(word, list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
