"""The published files that each standard space needs, and where they come from."""

from dataclasses import dataclass
from pathlib import PurePosixPath

from PREEMACS.outputs.layout import SIDES
from PREEMACS.references.space import MEBRAINS, NMT, STANDARD, YERKES, YERKES_10K, Space


@dataclass(frozen=True)
class Repository:
    owner: str
    name: str
    commit: str

    def __str__(self) -> str:
        return f"{self.owner}/{self.name}"


@dataclass(frozen=True)
class MeshFile:
    repository: Repository
    path: str  # in the repository
    sha256: str

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


RHEMAP = Repository("HumanBrainED", "RheMAP-Surf", "4245c5f0d7d3a2273bf7e7b7b9f6d983198e150d")
NHP_PIPELINES = Repository(
    "Washington-University", "NHPPipelines", "cb237b1b5b01e4bdf764f6615ea7e0a0c2c2bea9"
)

Pair = dict[str, MeshFile]  # by side


def _pair(repository: Repository, pattern: str, *checksums: str) -> Pair:
    return {
        side: MeshFile(repository, pattern.format(side=side, hemi=f"{side.lower()}h"), sha256)
        for side, sha256 in zip(SIDES, checksums, strict=True)
    }


SPHERES = {
    YERKES: _pair(
        RHEMAP,
        "surfaces/{hemi}.YRK.sphere.surf.gii",
        "9f3294eb1388e7b5a37d497f5dc3e01a0d9fcc432524583bdf6edff23e4c75fe",
        "6a152299441fea134081ebf0f257fb68b076ae306d1d6c904bd4572d05a5367a",
    ),
    YERKES_10K: _pair(
        NHP_PIPELINES,
        "global/templates/standard_mesh_atlases_macaque/{side}.sphere.10k_fs_LR.surf.gii",
        "3aea169b81d8d60c8a2060e32e73f9c024c4c6116e86cfb2573ea262bb5fdf1d",
        "c4719977ee8534c0a54709e89f2dbf2268625f0a26a64116c2f57d1c7036f3dd",
    ),
    NMT: _pair(
        RHEMAP,
        "surfaces/{hemi}.NMTv2.0-sym.sphere.surf.gii",
        "9d4016e3748297e383aea7ea1aeb6b56c93ee5b7251af22863dd5633877559d1",
        "e54309c1f955dd005897b94537bd692db786771f2d5cfc4fcf84e96467da24b0",
    ),
    MEBRAINS: _pair(
        RHEMAP,
        "surfaces/{hemi}.MEBRAINS.sphere.surf.gii",
        "7fe0b932b48aa1e91bfd178524ad186ac6f235b36e0f40b5bb264e075d2c10af",
        "4fd18fe2e9738ed27fe817d39d5b911296a4ad77677dc4dfd23793a363c05d09",
    ),
}
CORTEX_MASKS = {
    YERKES: _pair(
        RHEMAP,
        "surfaces/medialWallConsensus/{hemi}.YRK.MWmask.shape.gii",
        "b9c650882f0923d772f2e87aea08e1b19f423e42cf0735ef2377810c8a70e93f",
        "e0f10b249fc9e39e0758e152868e4be7c316fc75d67cfc3b5bc9afef0a815392",
    ),
    YERKES_10K: _pair(
        NHP_PIPELINES,
        "global/templates/standard_mesh_atlases_macaque/{side}.atlasroi.10k_fs_LR.shape.gii",
        "e3ab3d4e825b3fdc90b0a8c0757304fcc439b8d7a27f3cf20136986c6a73e00a",
        "88f065e2e4f6f81e2fe8019398545d231bd5d71f0b3a617b829e0d2667e7304a",
    ),
    NMT: _pair(
        RHEMAP,
        "surfaces/medialWallConsensus/{hemi}.NMTv2.0-sym.MWmask.shape.gii",
        "de1fe6ed7365a4cd212f900fb23b0ef6d92b15a24ea9bd2afedfc74075fe0ff1",
        "1b2b0dd5a1f1f9dd595d5eb10ad3f9f11e164b4d1402dd008fdda3e0a4221073",
    ),
}
YERKES_ON_MEBRAINS = _pair(
    RHEMAP,
    "deformation_spheres/standard_alignment/{hemi}.YRK-to-MEBRAINS.sphere.reg.surf.gii",
    "a24af106cebedaa52f86873e03e3c5208c1b883dce93a6e6696cf3ad0edae69f",
    "d501af741f9ccf9bd9810a44f55e4059e4121fce0a8a4d84f129d0e298295eb3",
)
M132_FILE = MeshFile(
    RHEMAP,
    "templates/Markov/MarkovCC12_M132_91-area.32k_fs_LR.dlabel.nii",
    "fd9ec91adf00285b88c54c63d12e920fbb6fd505d7447f8cc43e79cc832d6bf6",
)
# Only its list of vertices is read.
YERKES_CIFTI = MeshFile(
    RHEMAP,
    "templates/YRK/MacaqueYerkes19_v1.2.thickness.32k_fs_LR.dscalar.nii",
    "a2283bec541db4d0920cd05c6dc4bc009f10f7aa895d21236898450f6a29c707",
)


def files_of(space: Space) -> list[MeshFile]:
    """Return the files that a space needs. Some of Yerkes19's are among them if the way leads through it."""
    own = [*SPHERES.get(space, {}).values(), *CORTEX_MASKS.get(space, {}).values()]
    if space == YERKES:
        return [*own, M132_FILE, YERKES_CIFTI]
    if space == MEBRAINS:
        return [*own, *YERKES_ON_MEBRAINS.values(), *CORTEX_MASKS[YERKES].values()]
    return own + files_of(YERKES) if space == YERKES_10K else own


MESH_FILES = tuple(dict.fromkeys(file for space in STANDARD for file in files_of(space)))
