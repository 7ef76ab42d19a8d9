"""The options by which a user corrects a scan's header."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from PREEMACS.errors import InputError

AXES = ("LR", "PA", "IS")


@dataclass(frozen=True)
class Corrections:
    """A user's corrections of the headers, given in the axes and voxels of the first run, T1w before T2w."""

    sphinx: bool = False
    orientation: str | None = None  # where in the animal its three axes point, such as "LSP"
    flip_lr: bool = False
    voxel_size: tuple[float, ...] | None = None  # in mm along its three axes
    commissures: tuple[float, ...] | None = None  # voxel indices of the anterior, then the posterior

    @classmethod
    def checked(
        cls,
        sphinx: bool = False,
        orientation: str | None = None,
        flip_lr: bool = False,
        voxel_size: float | Sequence[float] | None = None,
        commissures: Sequence[float] | None = None,
    ) -> "Corrections":
        code = orientation.upper() if orientation else None
        if code and (len(code) != 3 or not all(set(axis) & set(code) for axis in AXES)):
            raise InputError(
                f"{orientation!r} is not an orientation: give L or R, P or A, and I or S, as in LSP."
            )
        if code and sphinx:
            raise InputError("--sphinx and --orientation both say how the animal lay: give one of them.")
        sizes = _numbers(voxel_size)
        if sizes is not None and (len(sizes) not in (1, 3) or not all(0.01 <= size <= 10 for size in sizes)):
            raise InputError(f"{voxel_size} is not a voxel size: give one number or three, in millimetres.")
        places = _numbers(commissures)
        if places is not None and len(places) != 6:
            raise InputError(
                f"{commissures} does not place both commissures: give three voxel indices for each."
            )
        return cls(bool(sphinx), code, bool(flip_lr), sizes and (sizes * 3)[:3], places)

    @property
    def give_the_pose(self) -> bool:
        return bool(self.sphinx or self.orientation)


def _numbers(given: object) -> tuple[float, ...] | None:
    if given is None:
        return None
    try:
        return (float(given),) if isinstance(given, Real | str) else tuple(map(float, given))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        return ()
