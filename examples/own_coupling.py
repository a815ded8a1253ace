"""Use a coupling model of your own in the simulator, the localizer and the bound."""

import numpy as np
from gnuradio import nearfield as nf


class Radiating(nf.CouplingModel):
    """Each antenna passes on a spherical wave, whose complex size is the one unknown."""

    prior_mean, prior_std = [0.1], [0.05]

    def matrix(self, coefficients):
        points = self.array.points  # in wavelengths
        same = np.eye(len(points))
        gaps = np.linalg.norm(points[:, None] - points, axis=-1) + same
        return same + (1 - same) * coefficients[0] * np.exp(-2j * np.pi * gaps) / gaps


array, source = nf.Array.ula(5, frequency=5e9), nf.Source(50, 0.2)
samples = nf.Simulator(array, source, coupling=Radiating).generate(8192)
fix = nf.Localizer(array, coupling=Radiating).locate(nf.covariance(samples), snapshots=8192)
bound = nf.cramer_rao_bound(array, source, snapshots=8192, coupling=Radiating)
[found] = fix.sources
print(f"{fix.coupling}: {found.theta_deg:.2f} deg, {found.range_m:.4f} m, {found.status}")
print(f"range error: {found.range_std_m:.5f} m, against a bound of {bound.range_std_m[0]:.5f} m")
