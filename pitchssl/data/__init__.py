"""Corpora, cached CQT frames, and the LightningDataModule that streams them."""
