"""Datasets for offline RL whose true values are known. Install the `offline` extra to use it."""

from .record import record_dataset

__all__ = ["record_dataset"]
