import numpy as np
import pytest

from PREEMACS.training.errors.fit import fit_errors


def test_known_errors_and_their_correlation_are_recovered(ball, rng):
    """Errors have an SD of twice one sign. Between scans they are new, and alike over about 3 mm."""
    mesh = ball(40, subdivisions=5)
    doubt, other = rng.uniform(0.02, 0.15, (2, len(mesh.points)))

    def scan():
        noise = mesh.smooth(rng.normal(size=len(doubt)), 4)
        error_mm = 2 * doubt * noise / noise.std()
        measures = {"points_mm": mesh.points, "areas_mm2": mesh.vertex_areas, "error_mm": error_mm}
        measures |= {"doubt": doubt, "other": other, "thickness_mm": 2 + error_mm}
        return {name: values.astype("f4") for name, values in measures.items()}

    model = fit_errors([[scan(), scan()] for _ in range(4)])
    assert model.weights == pytest.approx({"doubt": 4, "other": 0}, abs=0.3)
    errors_mm = np.array([scan()["error_mm"] for _ in range(200)])
    for radius_mm in (4, 15):
        own = np.linalg.norm(mesh.points - mesh.points[0], axis=1) < radius_mm
        stated_mm = model.standard_error_mm(2 * doubt[own], mesh.vertex_areas[own])
        assert stated_mm == pytest.approx(errors_mm[:, own].mean(1).std(), rel=0.25)
