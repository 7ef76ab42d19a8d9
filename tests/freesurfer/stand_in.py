"""A stand-in for FreeSurfer's programs, to test order, resuming and errors. It reconstructs nothing.

It never reads steps.tsv: what a call needs and leaves follows from its arguments, by FreeSurfer's naming.
Volumes are copied or thresholded, and surfaces come ready-made from $STAND_IN_SURFACES.
$STAND_IN_FAULT is a program and a fault: `crash`, `silent`, `licence` or `hang`.
"""

import os
import re
import shutil
import sys
import time
from pathlib import Path

PROGRAMS = (
    *("mri_add_xform_to_header", "mri_normalize", "mri_mask", "mri_segment"),
    *("mri_edit_wm_with_aseg", "mri_pretess", "mri_fill", "mri_tessellate", "mris_extract_main_component"),
    *("mris_smooth", "mris_inflate", "mris_sphere", "mris_fix_topology", "mris_remesh", "mris_register"),
    *("mris_remove_intersection", "mris_autodet_gwstats", "mris_place_surface", "mri_label2label"),
    "mris_make_surfaces",
)


def files(program, words):
    """What the call reads, and what it writes."""

    def after(flag, default=None):
        return words[words.index(flag) + 1] if flag in words else default

    if program in ("mris_fix_topology", "mris_make_surfaces"):
        assert Path(os.environ["SUBJECTS_DIR"], words[-2]).samefile(".")
        surf = f"surf/{words[-1]}."
        if program == "mris_fix_topology":
            reads = [surf + after(flag) for flag in ("-sphere", "-inflated", "-orig")]
            return [*reads, "mri/brain.mgz", "mri/wm.mgz"], [
                surf + (after("-out") or after("-orig") + after("-suffix"))
            ]
        reads = [f"mri/{name}.mgz" for name in (after("-aseg"), after("-T1"), "wm", "filled")]
        reads += [surf + after(flag, "orig") for flag in ("-orig", "-orig_white", "-orig_pial")]
        reads += [f"{after('-T2')}.mgz"] * ("-T2" in words)
        if "-nowhite" in words:
            return reads, [surf + name + after("-output", "") for name in ("pial", "thickness")]
        return reads, [
            surf + after("-white", "white"),
            *[f"label/{words[-1]}.cortex.label"] * (after("-cortex") != "0"),
        ]
    paths = [word for word in words if "/" in word and word != after("-a")]
    result = after("--o") or after("--output") or paths[-1]
    reads, surf = [path for path in paths if path != result], result[: len("surf/lh.")]
    if program == "mris_register":
        reads += [surf + "sulc", surf + "smoothwm"]
    if program == "mris_sphere" and "-q" not in words:
        reads.append(surf + "smoothwm")
    return reads, [result, *[surf + "sulc"] * (program == "mris_inflate" and "-no-save-sulc" not in words)]


def write(program, words, reads, path):
    ready = os.environ.get("STAND_IN_SURFACES")
    if not ready:
        Path(path).write_bytes(b"".join(Path(name).read_bytes()[:99] for name in reads) + program.encode())
    elif program == "mri_segment":
        import nibabel as nb

        image, lowest = nb.load(reads[0]), int(words[words.index("-wlo") + 1]) if "-wlo" in words else 95
        data = image.dataobj[...]
        nb.MGHImage(data * (data >= lowest), image.affine).to_filename(path)
    elif path.endswith(".mgz"):
        volumes = [name for name in reads if name.endswith(".mgz")]
        shutil.copyfile(volumes[-1 if program in ("mri_normalize", "mri_fill") else 0], path)
    else:
        kind = re.search(r"sphere\.reg|sphere|pial|thickness|cortex|$", path)[0] or "white"
        shutil.copyfile(Path(ready, f"{re.search(r'[lr]h(?=[.])', path)[0]}.{kind}"), path)


def main(program, *words):
    with Path(os.environ["STAND_IN_CALLS"]).open("a") as calls:
        print(program, *words, file=calls)
    reads, writes = files(program, words)
    if missing := [name for name in reads if not Path(name).exists()]:
        sys.exit(f"stand-in: cannot read {missing[0]}")
    culprit, _, fault = os.environ.get("STAND_IN_FAULT", "").partition(" ")
    if culprit != program:
        for path in writes:
            write(program, words, reads, path)
    elif fault == "crash":
        Path(writes[0]).write_text("half a file")
        sys.exit("stand-in: out of luck")
    elif fault == "licence":
        sys.exit("ERROR: Invalid FreeSurfer license key found in license file")
    elif fault == "hang":
        Path("hanging").write_text(str(os.getpid()))
        time.sleep(60)


if __name__ == "__main__":
    main(*sys.argv[1:])
