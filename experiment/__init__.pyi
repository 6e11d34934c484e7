from .plots import plot
from .results import Results
from .runs import run
from .sweeps import sweep

__all__ = ["Results", "plot", "run", "sweep"]
