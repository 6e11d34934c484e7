"""Runs, sweeps and plots: the command line, and the same for scripts and notebooks."""

from airfl.experiment.plots import plot
from airfl.experiment.results import Results
from airfl.experiment.runs import run
from airfl.experiment.sweeps import sweep

__all__ = ["Results", "plot", "run", "sweep"]
