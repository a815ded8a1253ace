"""Puts each source of a frame at the wavelength of its own power, and tells of surprises."""

from __future__ import annotations

from ..dsp.centroid import Centre, Spectra
from ..errors import Once, note, setting, warn
from ..fit import status
from ..fit.posterior import Posterior
from ..localize.estimator import Inference
from ..localize.rescaling import rescaled
from ..model.array import Array

#: An error of this share in the frequency moves θ by 0.02° at 45°, and is let pass.
SLIGHT = 3e-4
#: As a share of the sample rate. Modulation moves a signal's centre by less.
_ELSEWHERE = 0.02


class Following:
    """For a stream in which the user has put the signal ``offset_hz`` from the tuner, or at 0."""

    def __init__(self, offset_hz: float, name: str) -> None:
        self._offset_hz, self._name, self._once = offset_hz, name, Once()

    def follow(self, found: Inference, spectra: Spectra) -> None:
        array, count = found.fitter.space.array, len(found.sources)
        alone = count == 1 and not found.fix.more_sources
        sources = []
        for source in found.sources:
            centre = spectra.overall if alone else spectra.centre(array.steering_to(source.place))
            sources.append(self._moved(source, centre, spectra, array, count) if centre else source)
        found.sources = sources

    def _moved(
        self, source: Posterior, centre: Centre, spectra: Spectra, array: Array, sources: int
    ) -> Posterior:
        centre_hz, std_hz, width_hz = centre
        off_hz, own_hz = centre_hz - self._offset_hz, array.frequency_hz
        if off_hz or std_hz > SLIGHT * own_hz:
            source = rescaled(array.coordinates, source, 1 + off_hz / own_hz, std_hz / own_hz)
        if abs(off_hz) < _ELSEWHERE * spectra.rate_hz + width_hz or sources > 1:
            return source
        where = f"{float(f'{centre_hz:.3g}') / 1e3:zg}k"
        if not self._offset_hz:
            if self._once.is_news("off centre"):
                note(
                    f"a signal in {self._name} is {where}Hz off centre, so the wavelength is taken "
                    f"from that frequency: {setting('signals', 'auto')} gives each signal and "
                    "burst a fix of its own"
                )
            return source
        if self._once.is_news("another"):
            warn(
                f"the signal that is located in {self._name} is at {where}, not at the "
                f"{setting('offset_hz')}: add {setting('bandwidth_hz')} to select yours, or use "
                f"{setting('signals', 'auto')}"
            )
        return source.doubted(status.RIVAL * spectra.holds(self._offset_hz))
