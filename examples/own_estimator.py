"""Compare an estimator of your own with ours and with the bound, on the same trials."""

import numpy as np
from gnuradio import nearfield as nf

array = nf.Array.ula(5, frequency=5e9)
theta_deg, range_m = (grid.ravel() for grid in np.mgrid[20:160:0.25, 0.1:0.5:0.004])
waves = array.steering(theta_deg, range_m)
waves /= np.linalg.norm(waves, axis=1, keepdims=True)


def beamformer(covariance):
    """The place from which most power arrives. It knows nothing of the coupling."""
    best = np.sum(waves.conj() @ covariance * waves, axis=1).real.argmax()
    return theta_deg[best], range_m[best]


results = nf.evaluate(array, nf.Source(50, 0.2), beamformer, true_coupling="dipole", trials=200)
for name, scores in results.items():
    print(f"{name}: {scores['theta_rmse_deg']:.2f} deg, {scores['range_rmse_m']:.4f} m")
print(f"bound: {scores['theta_bound_deg']:.2f} deg, {scores['range_bound_m']:.4f} m")
