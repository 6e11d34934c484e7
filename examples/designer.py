"""A link designer of your own.

airfl compare --strategies examples/designer.py:steered,passive-ris,active-ris-joint
"""

import numpy as np

from airfl.channel import Design, Link, Options, complete_design


def steered(link: Link, options: Options) -> Design:
    """Point the surface at all devices at once, and amplify every element alike."""
    # The strongest mode of G says how each element is heard at the server.
    onward = np.linalg.svd(link.from_surface, full_matrices=False)[2][0]
    # Weak devices count for more.
    incident = link.to_surface @ (link.weights / np.linalg.norm(link.to_surface, axis=0) ** 2)
    phases = np.exp(-1j * np.angle(onward * incident))
    # This amplitude spends the whole budget when every device sends at full power.
    arriving = np.sum(link.device_power * abs(link.to_surface) ** 2)
    amplitude = np.sqrt(link.ris_power / (arriving + link.elements * link.ris_noise))
    # complete_design brings φ inside every limit, and fits m and b to it.
    return complete_design(link, amplitude * phases)
