"""Adaptive multiple importance sampling for slow likelihoods."""
