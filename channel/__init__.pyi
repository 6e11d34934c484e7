from .designers import Result, design_link
from .designers.fixed import complete_design
from .designers.options import Options
from .errors import InputError, LinkWarning, RunError
from .evaluator import Evaluation, evaluate
from .files import read_links
from .link import Design, Equipment, Link
from .radio import Radio
from .scenario import FadingChannels, Propagation, Scenario

__all__ = [
    "Design",
    "Equipment",
    "Evaluation",
    "FadingChannels",
    "InputError",
    "Link",
    "LinkWarning",
    "Options",
    "Propagation",
    "Radio",
    "Result",
    "RunError",
    "Scenario",
    "complete_design",
    "design_link",
    "evaluate",
    "read_links",
]
