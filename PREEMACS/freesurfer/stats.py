"""Our measures in the tables that aparcstats2table and asegstats2table read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from PREEMACS.anatomy.structures import HINDBRAIN, LIMBIC, UNDER_WHITE_SURFACE, Structure, label_names
from PREEMACS.formats.freesurfer import Measure, SubjectFolder, region_words
from PREEMACS.freesurfer.steps import HEMISPHERES
from PREEMACS.image.volume import Volume
from PREEMACS.surface.cortex import Hemisphere
from PREEMACS.surface.measures import curvature_integrals
from PREEMACS.surface.tables import Row, patch_measures
from PREEMACS.system.files import read_table

# FreeSurfer's list, which leaves out the claustrum.
SUBCORTICAL_GREY = {*UNDER_WHITE_SURFACE, *LIMBIC} - {Structure.VENTRICLE, Structure.CLAUSTRUM}
SIDE_PREFIXES = {"L": "Left-", "R": "Right-"}


def read_volumes(structure_table: Path) -> dict[str, float]:
    """Return the mm³ of each row of an animal's aseg table, by names such as Left-Putamen and Brain-Stem."""
    return {
        SIDE_PREFIXES.get(row["hemisphere"], "") + row["name"]: float(row["volume_mm3"])
        for row in read_table(structure_table)
    }


def brain_measures(volumes_mm3: Mapping[str, float]) -> dict[str, Measure]:
    """Return FreeSurfer's totals by name, from what `read_volumes` gives.

    mris_anatomical_stats refuses a brainvol.stats that lacks any of them.
    """

    def parts(*structures: Structure) -> list[float]:
        return [volumes_mm3[name] for name in label_names(structures).values()]

    cortex, white = parts(Structure.CORTEX), parts(Structure.WHITE)
    ventricles, deep = sum(parts(Structure.VENTRICLE)), sum(parts(*SUBCORTICAL_GREY))
    brain, cerebrum = (volumes_mm3["Brain"] - sum(parts(*cut)) for cut in ([Structure.BRAINSTEM], HINDBRAIN))
    grey = sum(cortex) + deep + sum(parts(Structure.CEREBELLAR_CORTEX))
    totals = [
        ("BrainSeg", "BrainSegVol", "Cerebrum and cerebellum with ventricles", brain + ventricles),
        ("BrainSegNotVent", "BrainSegVolNotVent", "Cerebrum and cerebellum", brain),
        ("BrainSegNotVentSurf", "BrainSegVolNotVentSurf", "Cerebrum and cerebellum", brain),
        ("VentricleChoroidVol", "VentricleChoroidVol", "Ventricles", ventricles),
        ("lhCortex", "lhCortexVol", "Left cortex", cortex[0]),
        ("rhCortex", "rhCortexVol", "Right cortex", cortex[1]),
        ("Cortex", "CortexVol", "Cortex", sum(cortex)),
        ("lhCerebralWhiteMatter", "lhCerebralWhiteMatterVol", "Left cerebral white matter", white[0]),
        ("rhCerebralWhiteMatter", "rhCerebralWhiteMatterVol", "Right cerebral white matter", white[1]),
        ("CerebralWhiteMatter", "CerebralWhiteMatterVol", "Cerebral white matter", sum(white)),
        ("SubCortGray", "SubCortGrayVol", "Subcortical grey matter", deep),
        ("TotalGray", "TotalGrayVol", "Grey matter", grey),
        ("SupraTentorial", "SupraTentorialVol", "Cerebrum with ventricles", cerebrum + ventricles),
        ("SupraTentorialNotVent", "SupraTentorialVolNotVent", "Cerebrum", cerebrum),
        ("SupraTentorialNotVentVox", "SupraTentorialVolNotVentVox", "Cerebrum", cerebrum),
        ("Mask", "MaskVol", "Brain mask", volumes_mm3["Brain-Mask"]),
    ]
    return {fields[1]: Measure(*fields, "mm^3") for fields in totals}


def aseg_rows(aseg: Volume, t1: Volume, volumes_mm3: Mapping[str, float]) -> list[Row]:
    """Return the rows of aseg.stats. The volume of cortex is that between the surfaces."""
    rows = []
    for index, (number, name) in enumerate(label_names().items(), 1):
        inside = t1.data[aseg.data == number].astype("f8")
        values = inside if inside.size else np.zeros(1)
        rows.append(
            {
                "Index": index,
                "SegId": number,
                "NVoxels": inside.size,
                "Volume_mm3": volumes_mm3.get(name, inside.size * aseg.voxel_mm3),  # our table has no CSF
                "StructName": name,
                "normMean": values.mean(),
                "normStdDev": values.std(),
                "normMin": values.min(),
                "normMax": values.max(),
                "normRange": np.ptp(values),
            }
        )
    return rows


@dataclass(frozen=True)
class Parcellations:
    """Writes parcellations of one animal's cortex. `volumes_mm3` is what `read_volumes` gives."""

    folder: SubjectFolder
    halves: Mapping[str, Hemisphere]
    volumes_mm3: Mapping[str, float]

    def write(self, side: str, atlas: str, labels: np.ndarray, names: Sequence[str]) -> None:
        """Write ?h.ATLAS.annot and ?h.ATLAS.stats. `labels` index `names`, and 0 is in no region."""
        words, cortex = region_words(names), patch_measures(self.halves[side], labels > 0, None)
        measures = [
            Measure("Cortex", "NumVert", "Vertices", cortex["vertices"], "unitless"),
            Measure("Cortex", "WhiteSurfArea", "White surface area", cortex["area_mm2"] or 0.0, "mm^2"),
            Measure("Cortex", "MeanThickness", "Mean thickness", cortex["thickness_mean_mm"] or 0.0, "mm"),
            brain_measures(self.volumes_mm3)["BrainSegVolNotVent"],
        ]
        rows = [self._row(side, words[n], labels == n) for n in np.unique(labels[labels > 0])]
        self.folder.write_annotation(side, atlas, labels, names)
        self.folder.write_stats(f"{HEMISPHERES[side]}.{atlas}", measures, rows)

    def _row(self, side: str, name: str, members: np.ndarray) -> Row:
        patch = patch_measures(self.halves[side], members, None)
        mean, gaussian, folding, convex = self._curvatures[side][members].sum(0)
        return {
            "StructName": name,
            "NumVert": patch["vertices"],
            "SurfArea": patch["area_mm2"],
            "GrayVol": patch["volume_mm3"],
            "ThickAvg": patch["thickness_mean_mm"],
            "ThickStd": patch["thickness_sd_mm"],
            # mris_anatomical_stats divides these two by the number of vertices, and not by the area.
            "MeanCurv": mean / patch["vertices"],
            "GausCurv": gaussian / patch["vertices"],
            "FoldInd": folding / (4 * np.pi),
            "CurvInd": convex / (4 * np.pi),
        }

    @cached_property
    def _curvatures(self) -> dict[str, np.ndarray]:
        return {side: curvature_integrals(half.white) for side, half in self.halves.items()}
