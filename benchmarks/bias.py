"""What bias correction leaves of known fields on real scans, and what it takes of anatomy, beside N4.

python benchmarks/bias.py
"""

from collections.abc import Callable, Iterator

import numpy as np
from cases import EVAL, TRAIN
from heads import Head, surface_coil
from scipy import ndimage

from PREEMACS.image.volume import Volume, largest_component
from PREEMACS.preprocessing.bias import bias_field
from PREEMACS.scans.reading import read_scans
from PREEMACS.simulation.artefacts import with_rician_noise
from PREEMACS.training.common.n4 import n4_field

Method = Callable[[Volume, Volume], Volume]
METHODS: dict[str, Method] = {"Ours": bias_field, "N4": n4_field}
CURVED: list[Callable[..., np.ndarray]] = [  # logarithms, of mm from the brain's centre
    lambda x, y, z: (x - 8) ** 2 + y**2 + z**2,
    lambda x, y, z: -(x**2) - (y - 5) ** 2 - z**2,
    lambda x, y, z: np.sin(y / 18) + np.cos((x + z) / 25),
]
COIL_RADIUS_MM, COIL_GAP_MM = 35.0, 8.0
COIL_NOISE, STRONG_NOISE = 0.04, 0.1  # of the brain's median
WHITE, CORTEX = (2, 41), (3, 42)
MYELIN_SIGMA_MM = 2.0


def real_heads() -> Iterator[tuple[str, Head]]:
    yield "`inb` T1w", Head.read("inb", "T1w")
    yield "`inb` T2w", Head.read_t2w("inb")
    for name, path in {
        "`danny`, stripped": "danny/T1w_brain",
        "Stripped T2w": "awkward/stripped_T2w",
        "Ex vivo": "awkward/ex_vivo_inverted_contrast",
    }.items():
        image = read_scans([EVAL / f"{path}.nii.gz"])[0].volume
        image = image.resampled(image.empty_grid(0.5)) if image.spacing_mm.max() < 0.45 else image
        mask = largest_component(image.data > 0.15 * np.percentile(image.data, 99))
        yield name, Head(image.cropped(mask, 4), image.like(mask).cropped(mask, 4))


def changed(head: Head, rng: np.random.Generator) -> Iterator[tuple[str, Head, np.ndarray]]:
    """Yield the head under each change, with the field that was added in the brain."""
    image, inside, offsets = head.image, head.inside, head.offsets_mm
    tilted, flat = surface_coil(head.showing(np.ones(image.shape)), rng).image.data, np.ones(inside.sum())
    yield "4 to 1", head.showing(image.data * tilted), tilted[inside]
    for shape in CURVED:
        logs = shape(*np.moveaxis(offsets, -1, 0))
        field = 5 ** ((logs - logs[inside].mean()) / np.ptp(logs[inside]))
        yield "Curved 5 to 1, worst of three", head.showing(image.data * field), field[inside]
    from_coil = np.linalg.norm(offsets - [0, 0, offsets[inside][:, 2].max() + COIL_GAP_MM], axis=-1)
    field = np.hypot(from_coil, COIL_RADIUS_MM) ** -3
    field /= np.median(field[inside])
    noisy = with_rician_noise(image.data * field, COIL_NOISE * head.level, rng)
    yield "Surface coil, with noise", head.showing(noisy), field[inside]
    yield "10% noise", head.showing(with_rician_noise(image.data, STRONG_NOISE * head.level, rng)), flat
    yield "0.8 mm voxels", Head(image.resampled(image.empty_grid(0.8)), head.mask), flat
    yield "Mask a voxel wider", Head(image, image.like(ndimage.binary_dilation(inside))), flat


def print_what_is_left() -> None:
    """Print the 98th over the 2nd percentile of the corrected changed scan over the corrected original."""
    for number, (name, head) in enumerate(real_heads()):
        points, left = head.image.points_mm(head.inside), dict[str, np.ndarray]()
        own = [method(head.image, head.mask).sample(points) for method in METHODS.values()]
        for change, other, added in changed(head, np.random.default_rng(0)):
            found = [method(other.image, other.mask).sample(points) for method in METHODS.values()]
            low, high = np.percentile(added * own / found, [2, 98], axis=1)
            left[change] = np.maximum(left.get(change, 1), high / low)
        if number == 0:
            print(f"| Ours (N4) | {' | '.join(left)} |\n|{'---|' * (len(left) + 1)}")
        print(f"| {name} | {' | '.join(f'{ours:.2f} ({n4:.2f})' for ours, n4 in left.values())} |")


def print_what_is_kept() -> None:
    """Print what survives of the anatomy of Yerkes19, whose published images need no correction."""
    labels = Volume.load(TRAIN / "yerkes19/aseg.nii.gz")
    labels = labels.cropped(labels.data > 0, margin_mm=3)
    mask = labels.like(largest_component(ndimage.binary_closing(labels.data > 0, iterations=2)))
    scans = [Volume.load(TRAIN / f"yerkes19/{kind}_brain.nii.gz").resampled(mask) for kind in ("T1w", "T2w")]
    seen = (scans[0].data > 0) & (scans[1].data > 0)
    white, cortex = (np.isin(labels.data, numbers) & seen for numbers in (WHITE, CORTEX))

    def anatomy(images: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        contrasts = np.log([np.median(data[white]) / np.median(data[cortex]) for data in images])
        myelin = mask.scattered(np.log(images[0][cortex] / images[1][cortex]), cortex)
        return contrasts, myelin.local_mean(cortex, MYELIN_SIGMA_MM)[cortex]

    true_contrasts, true_myelin = anatomy([scan.data for scan in scans])
    print("\n| Share kept | T1w contrast | T2w contrast | Myelin pattern |\n|---|---|---|---|")
    for name, method in METHODS.items():
        contrasts, myelin = anatomy([s.data / method(s, mask).sample(mask.points_mm()) for s in scans])
        shares = [*(contrasts / true_contrasts), np.polyfit(true_myelin, myelin, 1)[0]]
        print(f"| {name} | {' | '.join(f'{share:.2f}' for share in shares)} |")


if __name__ == "__main__":
    print_what_is_left()
    print_what_is_kept()
