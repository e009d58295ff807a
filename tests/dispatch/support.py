from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def users_client(n_workers, **options):
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=options.pop("threads", 1),
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
