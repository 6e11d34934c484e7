"""Flower Strategies that turn the devices' replies into a model update."""

from airfl.strategies.aircomp import AirComp

__all__ = ["AirComp"]
