"""Training examples for the damage network: cubes of random heads, intact or operated on."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.special import expit

from PREEMACS.anatomy.damage_channels import damage_channels
from PREEMACS.image.volume import Volume
from PREEMACS.networks.scales import DAMAGE
from PREEMACS.simulation.artefacts import smooth_noise, with_bias, with_rician_noise, with_thick_slices
from PREEMACS.simulation.heads import Brain, HeadSynthesizer, brain_intensities, field_of_view, remapped
from PREEMACS.simulation.meninges import mixed, vessel_share
from PREEMACS.simulation.surgery import Operation, Site, eye_share

CONTRASTS = {"t1": 0.64, "t2": 0.28, "ex vivo": 0.08}
INTACT_SHARE, MOST_OPERATIONS = 0.15, 9  # far more than an animal has, so that each cube teaches much
STRIPPED_SHARE, WIDE_VENTRICLES_SHARE, ATROPHY_SHARE, EYE_SHARE = 0.25, 0.25, 0.4, 0.2
INSET_MM = np.array([[3], [-3]])  # so that some fields of view cut the brain, which is no damage
USUAL_VOXELS = 1000  # a smaller injury counts for more in each voxel, or tracks would be ignored


@dataclass(frozen=True)
class OperatedHeads:
    heads: HeadSynthesizer
    poses: list[np.ndarray]  # for each brain, from the template's mm to its own
    expectation: Volume
    ventricles: Volume  # in the template: the distance from them in mm, and the direction away from them

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a cube's inputs, and the damaged share, hidden share and weight of each voxel."""
        number = rng.choice(len(self.poses), p=self.heads.chances)
        brain, contrast = (
            self.heads.brains[number],
            str(rng.choice(list(CONTRASTS), p=list(CONTRASTS.values()))),
        )
        places = self._window(rng)
        posed, in_ventricles = self._with_ventricles(_misplaced(places, rng), rng)
        points = apply_affine(self.poses[number], posed)
        height_mm, t1 = brain.distance_mm.sample(points), brain.t1.sample(points)
        site = Site(posed, height_mm, expit((rng.uniform(0.78, 0.88) - t1) / 0.03), DAMAGE.voxel_mm)
        image, fluid = self._intact(brain, points, site, in_ventricles, contrast, rng)
        count = 0 if rng.random() < INTACT_SHARE else rng.integers(1, MOST_OPERATIONS + 1)
        operations = [Operation.random(site, rng) for _ in range(count)]
        for operation in sorted(operations, key=lambda one: one.kind == "void"):
            image = operation.applied(image, fluid, contrast != "t1", rng)
        is_stripped = rng.random() < (0.8 if contrast == "ex vivo" else STRIPPED_SHARE)
        seen = field_of_view(points, brain.bounds_mm + INSET_MM, rng) if rng.random() < 0.4 else 1
        image = _scanned(image, _kept(site, operations, rng) if is_stripped else 1, rng) * seen
        inputs = damage_channels(image, contrast != "t1", self.expectation.sample(places))
        return inputs, _targets(operations, seen)

    def _window(self, rng: np.random.Generator) -> np.ndarray:
        """Return the template's mm at each voxel of a cube whose middle lies in the brain."""
        depth = self.expectation.data[..., 1]
        while depth[*(voxel := rng.integers(depth.shape))] < 0.1:
            pass
        offsets = np.moveaxis(np.indices(DAMAGE.window, "f4"), 0, -1) - np.array(DAMAGE.window, "f4") / 2
        return DAMAGE.voxel_mm * offsets + apply_affine(self.expectation.affine, voxel).astype("f4")

    def _with_ventricles(self, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Widen some heads' ventricles, which is no damage. Return the moved points and the new fluid."""
        if rng.random() > WIDE_VENTRICLES_SHARE:
            return points, np.zeros(DAMAGE.window, "f4")
        found = self.ventricles.sample(points)
        distance_mm, away = found[..., 0].clip(0), found[..., 1:]
        growth_mm = (rng.uniform(0.5, 4) * (1 + 0.3 * smooth_noise(DAMAGE.window, 3, rng))).clip(0)
        shift_mm = np.minimum(distance_mm, growth_mm) * np.exp(-(distance_mm - growth_mm).clip(0) / 6)
        return points - shift_mm[..., None] * away, self.heads.inside(distance_mm - growth_mm, 0)

    def _intact(
        self,
        brain: Brain,
        points: np.ndarray,
        site: Site,
        in_ventricles: np.ndarray,
        contrast: str,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        """Return the head before surgery, where the brain's median is 1, and the level of its fluid."""
        in_brain = site.height_mm < -1
        if contrast == "ex vivo":
            fluid = rng.choice([rng.uniform(0, 0.4), rng.uniform(0.4, 1.6)])
            tissue = remapped(brain.t1.sample(points), [fluid, fluid, 1.1, 0.9, 0.55, 0.3], 0.15, rng)
        else:
            fluid = rng.uniform(0.05, 0.5) if contrast == "t1" else rng.uniform(1.35, 2.8)
            tissue = brain_intensities(brain, points, contrast, rng)
        level = np.median(tissue[in_brain]) if in_brain.any() else 1
        tissue = _as_one_animal(tissue / level, brain.t1.sample(points), site, fluid, rng)
        gap_mm = max(rng.uniform(-2, 2), 0) * (1 + 0.5 * site.noise(12, rng)).clip(0)
        if contrast == "ex vivo":
            outside = np.full_like(tissue, fluid if rng.random() < 0.4 else 0)
        else:
            in_nmt = self.heads.in_nmt(brain, points - gap_mm[..., None] * brain.outward.sample(points), rng)
            outside = self.heads.surroundings(in_nmt, site.height_mm - gap_mm, contrast, rng) / level
            outside = mixed(outside, fluid, site.within(site.height_mm - gap_mm) * gap_mm.clip(0, 1))
        if rng.random() < EYE_SHARE:
            outside = mixed(outside, fluid * rng.uniform(0.8, 1.5), eye_share(site, rng))
        tissue = mixed(tissue, fluid * rng.uniform(0.85, 1.15), in_ventricles)
        return mixed(outside, tissue, site.within(site.height_mm - rng.uniform(-0.1, 0.7))), fluid


def _misplaced(places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move the template's points as another animal's shape and a poor pose would."""
    error = rng.choice([1, 2.5], p=[0.75, 0.25])  # a missing lobe spoils the pose
    stretch = np.exp(rng.normal(0, 0.02 * error, 3)) * [rng.choice([-1, 1]), 1, 1]
    matrix = Rotation.from_rotvec(rng.normal(0, 0.025 * error, 3)).as_matrix() * stretch
    warp = np.stack([smooth_noise(DAMAGE.window, int(rng.integers(4, 9)), rng) for _ in range(3)], -1)
    return (places @ matrix.T + rng.normal(0, 0.6 * error, 3) + rng.uniform(0.2, 1.2) * warp).astype("f4")


def _as_one_animal(
    tissue: np.ndarray, t1: np.ndarray, site: Site, fluid: float, rng: np.random.Generator
) -> np.ndarray:
    """Give a population's average the sharp sulci and the vessels of one brain, and age some."""
    tissue = tissue + max(rng.uniform(-0.4, 1.3), 0) * (tissue - ndimage.gaussian_filter(tissue, 1))
    if rng.random() < ATROPHY_SHARE:
        darkness = t1 / (ndimage.uniform_filter(t1, 7) + 0.05) + 0.03 * site.noise(12, rng)
        tissue = mixed(tissue, fluid, expit((rng.uniform(0.72, 0.92) - darkness) / 0.025) * site.grey)
    if rng.random() < 0.4:
        vessels = vessel_share((site.height_mm + rng.uniform(0, 1)) / 2, rng.uniform(0.1, 0.35), 8, rng)
        tissue = mixed(tissue, rng.choice([rng.uniform(0, 0.4), rng.uniform(1.3, 3)]), vessels)
    return tissue.clip(0)


def _kept(site: Site, operations: list[Operation], rng: np.random.Generator) -> np.ndarray:
    """Return what a careless skull stripping keeps, which may leave out a cavity or a void."""
    kept = site.within(site.height_mm - rng.uniform(-0.4, 2) - rng.uniform(0, 0.7) * site.noise(8, rng))
    for operation in operations:
        if operation.kind not in ("changed", "track") and rng.random() < 0.5:
            kept = kept * (1 - ndimage.minimum_filter(operation.damaged, int(rng.choice([1, 3]))))
    return kept


def _scanned(image: np.ndarray, kept: np.ndarray | int, rng: np.random.Generator) -> np.ndarray:
    """Add what Module 1 leaves of bias, and blur, noise and an error in the brain's level."""
    image = with_bias(image.astype("f4"), rng.exponential(0.04), rng)
    if rng.random() < 0.3:
        image = ndimage.gaussian_filter(image, rng.uniform(0.3, 0.7))
    if rng.random() < 0.12:
        image = with_thick_slices(image, int(rng.integers(3)), rng.uniform(1, 3))
    # Once a surface coil's shading is divided out, the noise is uneven.
    gain = np.exp(max(rng.uniform(-1, 0.6), 0) * smooth_noise(image.shape, 2, rng))
    before, after = (kept, 1) if rng.random() < 0.4 else (1, kept)
    noisy = with_rician_noise(image * before * gain, rng.exponential(0.03), rng) / gain
    # The floor of magnitude noise, which averaging voxels does not lower.
    floor = max(rng.uniform(-0.2, 0.25), 0) / gain
    return np.hypot(noisy, floor) * after * np.exp(rng.normal(0, 0.07))


def _targets(operations: list[Operation], seen: np.ndarray | int) -> np.ndarray:
    damaged, hidden = np.zeros((2, *DAMAGE.window), "f4")
    weights = np.ones(DAMAGE.window, "f4")
    for operation in sorted(operations, key=lambda one: one.damaged.sum()):
        share = operation.damaged * seen
        size = np.clip((USUAL_VOXELS / (share.sum() + 20)) ** 0.6, 0.15, 7)
        # What borders a large injury counts as little as it does, or its outline would shrink.
        weights[share > 0.2 if size > 1 else ndimage.maximum_filter(share > 0.5, 3)] = size
        damaged, hidden = np.maximum(damaged, share), np.maximum(hidden, share * (operation.kind == "void"))
    return np.stack([damaged, hidden, weights], -1, dtype="f4")
