"""Save an animal's white and pial outlines as one image.

python benchmarks/outlines.py preemacs-demo demo outlines.jpg
"""

import sys
from pathlib import Path

from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.report.page import outline_figure
from PREEMACS.surface.stored import load_head

if __name__ == "__main__":
    out, subject, image = sys.argv[1:]
    animal = OutputPaths.named(Path(out), subject)
    outline_figure(animal, load_head(animal)).savefig(image, dpi=90, pil_kwargs={"quality": 88})
