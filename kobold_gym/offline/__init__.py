"""Datasets for offline RL whose true values are known. It takes the `offline` extra."""

from .record import record_dataset

__all__ = ["record_dataset"]
