"""The two kinds of job of one run: their names, their folders and their scripts."""

import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from amis_dist.clusters.batch import site
from amis_dist.clusters.batch.commands import BatchQueue
from amis_dist.clusters.batch.scripts import JobScript, job_script, quote, submitted_file
from amis_dist.clusters.batch.systems import SYSTEMS
from amis_dist.clusters.batch.timing import worker_seconds
from amis_dist.clusters.config import ClusterConfig
from amis_dist.errors import ClusterError

_EXAMPLE_ADDRESS = "CONTROLLER:PORT"


class RunJobs:
    """`run_folder` identifies the run: a later controller finds its jobs by name, with no record to lose."""

    def __init__(self, config: ClusterConfig, run_folder: Path) -> None:
        assert config.system
        self.config = config
        self.system = SYSTEMS[config.system]
        self.tag = hashlib.sha256(os.fsencode(run_folder.resolve())).hexdigest()[:8]
        self.worker_name = f"amis-w-{self.tag}"  # 15 characters, the most that older PBS takes
        self.controller_name = f"amis-c-{self.tag}"
        self._controller_stem = f"controller-job-{self.tag}"
        self.controller_file = submitted_file(self.system, self._controller_stem)
        self.log_folder = config.log_folder or self._site_folder("log-directory") or run_folder.absolute()
        self.key_folder = (self._site_folder("shared-temp-directory") or self.log_folder) / f"keys-{self.tag}"
        self.interface = config.interface or site.site_setting(self.system, "interface")
        self.workers_per_job, self._cores = site.worker_layout(self.system, config)
        self._worker = site.worker_request(self.system, config)
        self.controller = site.controller_request(self.system, config)
        self.worker_lifetime = worker_seconds(self._worker.walltime) if self._worker.walltime else None

    def worker_script(self, stem: str = "worker", scheduler: str | None = None) -> JobScript:
        """A job whose workers are named `stem`/0, `stem`/1 and so on."""
        scheduler = scheduler or f"{'tls' if self.config.tls else 'tcp'}://{_EXAMPLE_ADDRESS}"
        own = ["--name", stem, "--workers", self.workers_per_job, "--cores", self._cores]
        if self.worker_lifetime:
            own += ["--seconds", f"{self.worker_lifetime:.0f}"]
        if self.config.tls:
            own += ["--keys", self.key_folder]
        for_dask = [scheduler, "--death-timeout", site.site_setting(self.system, "death-timeout") or 60]
        if self.interface:
            for_dask += ["--interface", self.interface]
        scratch = site.site_setting(self.system, "local-directory")
        command = [
            site.site_setting(self.system, "python") or quote(sys.executable),
            quote("-P", "-m", "amis_dist.clusters.batch.worker_job", *own, "--", *for_dask),
            *([f"--local-directory {scratch}"] if scratch else []),
            *site.site_lines(self.system, "worker-extra-args", "extra"),
        ]
        return job_script(self.system, self.config, self._worker, self.worker_name, stem, " ".join(command))

    def controller_script(self, arguments: Sequence[object]) -> JobScript:
        command = quote(sys.executable, "-P", "-m", "amis_dist.cli.controller_job", *arguments)
        return job_script(
            self.system, self.config, self.controller, self.controller_name, self._controller_stem, command
        )

    def worker_queue(self) -> BatchQueue:
        return BatchQueue(self.system, self.worker_name, self.worker_script().text)

    def rehearse_worker(self) -> None:
        self.worker_queue().rehearse(self.worker_script().text)

    def make_log_folder(self) -> None:
        try:
            self.log_folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ClusterError(
                f"The folder for job logs, {self.log_folder}, cannot be made: {error.strerror}. "
                "Choose another with log_folder in [cluster]."
            ) from error

    def _site_folder(self, key: str) -> Path | None:
        value = site.site_setting(self.system, key)
        return self.config.folder / Path(os.path.expandvars(value)).expanduser() if value else None
