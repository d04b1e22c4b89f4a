"""Segmentation of a series into straight lines."""
