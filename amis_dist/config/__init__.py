"""From a TOML file to a likelihood, a prior, the sampler's keywords and a cluster."""

from amis_dist.config.document import Config, load_cluster_config, load_config
from amis_dist.config.job import Job, blaming_keywords, load_job

__all__ = ["Config", "Job", "blaming_keywords", "load_cluster_config", "load_config", "load_job"]
