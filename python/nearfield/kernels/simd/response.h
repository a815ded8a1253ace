// A coupling model's response and its derivatives, with a trial position in each lane.
#pragma once

#include "dense.h"
#include "waves.h"

namespace nearfield {
namespace {

// Fills `columns` with b, ∂b/∂c_1 ... ∂b/∂c_{P-1} and its slopes along the place, each `channels`
// long. z holds the parameters as in Fit, and `work` has room for 14 values per antenna.
// Terms is P where that is known at compile time, and otherwise 0. The first `lanes` are in use.
template <int Terms, int Places>
void respond(const ModelView& model, const VDouble* z, int lanes, CDouble* columns, CDouble* work) {
    constexpr int kWaves = Places + 1;
    const int terms = Terms ? Terms : model.terms;
    const int antennas = model.antennas, channels = model.channels;
    const VDouble* place = z + 2 * terms - 2;
    CDouble* waves = work;  // for each antenna, the slopes of a and then a
    if (Places == 2 && model.straight)
        waves_on_line(model, place[0], place[1], waves, kWaves, 1);
    else
        waves_from(model, place, waves, kWaves, 1);

    if (Terms == 2 && model.poles) {
        CDouble *modes = waves + kWaves * antennas, *spare = modes + (kWaves + 1) * antennas;
        each_row<kWaves>(model.right, antennas, waves, lanes, spare, [&](int k, const CDouble* in) {
            const CDouble pole{all(model.poles[k].re), all(model.poles[k].im)};
            CDouble divisor{all(1), all(0)}, *own = modes + (kWaves + 1) * k;
            divisor.add(pole, z[0], z[1]);
            const CDouble gain = divisor.conj() * (1 / (divisor.power() + 1e-30));
            own[0] = gain * in[Places], own[1] = -(gain * gain * pole * in[Places]);
            for (int i = 0; i < Places; ++i) own[2 + i] = gain * in[i];
        });
        each_row<kWaves + 1>(model.left, channels, modes, lanes, spare,
                             [&](int m, const CDouble* out) {
                                 for (int i = 0; i <= kWaves; ++i)
                                     columns[i * channels + m] = out[i];
                             });
        return;
    }

    for (int m = 0; m < channels; ++m) {
        CDouble sums[kWaves], term[kWaves];
        row_times<double>(model.basis[0], m, waves, sums);
        for (int p = 1; p < terms; ++p) {
            const CDouble c{z[2 * p - 2] - model.prior_mean[p - 1].re,
                            z[2 * p - 1] - model.prior_mean[p - 1].im};
            row_times<double>(model.basis[p], m, waves, term);
            for (int i = 0; i < kWaves; ++i) sums[i].add(term[i], c);
            columns[p * channels + m] = term[Places];
        }
        columns[m] = sums[Places];
        for (int i = 0; i < Places; ++i) columns[(terms + i) * channels + m] = sums[i];
    }
}

}  // namespace
}  // namespace nearfield
