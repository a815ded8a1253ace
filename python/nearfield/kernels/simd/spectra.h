// The cross-spectra of short segments, with a bin in each lane. dsp/centroid.py says what for.
#pragma once

#include "vectors.h"

namespace nearfield {
namespace {

constexpr int kBinVectors = kBins / kFloats;

// So few bins take less time as a product with the transform's matrix than by butterflies.
inline void transform(const SpectraJob& job, const float* samples, const float* dc, CFloat* cells) {
    CFloat sums[kBinVectors] = {};
    for (int n = 0; n < kBins; ++n) {
        const float *real = job.transform + 2 * n * kBins, *imaginary = real + kBins;
        const float re = samples[2 * n] - dc[0], im = samples[2 * n + 1] - dc[1];
        for (int k = 0; k < kBinVectors; ++k)
            sums[k].add({load<VFloat>(real + k * kFloats), load<VFloat>(imaginary + k * kFloats)},
                        re, im);
    }
    for (int k = 0; k < kBinVectors; ++k) cells[k] = sums[k];
}

void cross_spectra(const SpectraJob& job) {
    const auto cells = [&](int channel, int segment) {
        return static_cast<CFloat*>(job.scratch) + (channel * job.segments + segment) * kBinVectors;
    };
    for (int i = 0; i < job.count; ++i)
        for (int s = 0; s < job.segments; ++s)
            transform(job, job.channels[i] + 2 * s * job.step, job.dc + 2 * i, cells(i, s));
    for (int i = 0; i < job.count; ++i)
        for (int j = 0; j <= i; ++j) {
            CFloat sums[kBinVectors] = {};
            for (int s = 0; s < job.segments; ++s)
                for (int k = 0; k < kBinVectors; ++k)
                    sums[k].add(cells(i, s)[k], cells(j, s)[k].conj());
            for (int bin = 0; bin < kBins; ++bin) {
                Pair* matrix = job.sums + std::size_t(bin) * job.count * job.count;
                Pair& sum = matrix[i * job.count + j];
                sum.re += sums[bin / kFloats].re[bin % kFloats];
                sum.im += sums[bin / kFloats].im[bin % kFloats];
                matrix[j * job.count + i] = {sum.re, i == j ? 0 : -sum.im};
            }
        }
}

}  // namespace
}  // namespace nearfield
