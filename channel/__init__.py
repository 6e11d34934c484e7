"""Radio physics and link design. Imports neither torch nor Flower."""

from airfl.channel.designers import Result, design_link
from airfl.channel.designers.fixed import complete_design
from airfl.channel.designers.options import Options
from airfl.channel.errors import InputError, LinkWarning, RunError
from airfl.channel.evaluator import Evaluation, evaluate
from airfl.channel.files import read_links
from airfl.channel.link import Design, Equipment, Link
from airfl.channel.radio import Radio
from airfl.channel.scenario import FadingChannels, Propagation, Scenario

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
