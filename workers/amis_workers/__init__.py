"""What evaluates a target on a worker. Imports nothing from amis_dist."""
