"""What the dispatcher needs from a cluster."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from distributed import Client


class Cluster(Protocol):
    """A Dask client, and whatever keeps workers behind it. One worker thread evaluates one call at a time."""

    client: "Client"

    worker_lifetime: float | None
    """Seconds that a fresh worker has for calls; None if there is no limit."""

    @property
    def surplus(self) -> frozenset[str]:
        """Addresses of workers that are no longer wanted. The dispatcher lets them finish, then retires them."""

    def tend(self, pending_calls: int, seconds_per_call: float | None) -> str | None:
        """Scale, and replace lost workers. Quick: it is called about once a second.

        Returns why the run has to wait for workers, if it has to. Raises ClusterError if none will ever come.
        """

    def resize(self, n: int) -> None:
        """Aim for `n` workers from here on."""

    def close(self) -> None:
        """End whatever this cluster started. Closing twice is harmless."""
