"""The sheet halfway through the cortex, from which both surfaces start.

There the banks of a sulcus are well apart and the thinnest white blade has a body, so topology is
plain to see. And vertices that are even there serve both the gyral crowns and the fundi.
"""

import numpy as np

from PREEMACS.errors import PreemacsError
from PREEMACS.image.topology import spherical_solid
from PREEMACS.image.volume import Volume
from PREEMACS.mesh.mesh import Mesh
from PREEMACS.mesh.pruning import pruned
from PREEMACS.mesh.voxels import outline, simplified
from PREEMACS.system.memory import return_freed_memory

VERTEX_AREA_MM2 = 0.19  # edges of just under 0.5 mm
MIDLINE_GAP_MM = 0.2  # each side, so that the two cuts through the corpus callosum never touch


def hemisphere_mesh(middle_mm: Volume, lateral_mm: np.ndarray) -> Mesh:
    """Mesh the middle of the cortex where `lateral_mm` is positive, with the topology of a sphere."""
    own = middle_mm.like(np.clip(0.5 + np.minimum(-middle_mm.data, lateral_mm - MIDLINE_GAP_MM), 0, 1))
    if not (own.data > 0.9).any():
        raise PreemacsError("No white matter was found in one hemisphere: check the scan and its mask.")
    own = own.cropped(own.data > 0.5, margin_mm=1)
    mesh = simplified(outline(spherical_solid(own.data), own.affine), VERTEX_AREA_MM2)
    return_freed_memory()  # the next step needs the most memory of a whole run
    return pruned(mesh)
