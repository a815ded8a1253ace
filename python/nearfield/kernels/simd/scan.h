// The rank-reduction spectrum on a grid, with a grid point in each lane.
//
// With X = [B_{P-1} a ... B_0 a], XᴴX + ridge = L Lᴴ and Y = L⁻¹ Xᴴ U, the paper's Ω = Xᴴ P_noise X
// is L (I - Y Yᴴ) Lᴴ. The normalised cost is det(I - Y Yᴴ), which is 1 - |Y|² for one source.
// The paper's cost is Ω's last pivot, which is why B_0 comes last.
#pragma once

#include "waves.h"

namespace nearfield {
namespace {

void steer(const ModelView& model, const double* e, const double* u, double v, float* block) {
    for (int half = 0; half < 2; ++half, e += kDoubles, u += kDoubles) {
        const Waves waves(model.array, load<VDouble>(e), load<VDouble>(u), all(v));
        for (int m = 0; m < model.antennas; ++m) {
            const CDouble a = waves.at(m, model.factor).a;
            const VHalf re = __builtin_convertvector(a.re, VHalf);
            const VHalf im = __builtin_convertvector(a.im, VHalf);
            std::memcpy(block + 2 * m * kFloats + half * kDoubles, &re, sizeof re);
            std::memcpy(block + (2 * m + 1) * kFloats + half * kDoubles, &im, sizeof im);
        }
    }
}

// A block's factor is P² vectors: row by row, L's entries left of the diagonal, then 1 / L_pp.
void factorise(const ModelView& model, double ridge, const float* steering, std::size_t blocks,
               float* factors, void* scratch) {
    const int terms = model.terms, channels = model.channels;
    CFloat* columns = static_cast<CFloat*>(scratch);
    VFloat* out = reinterpret_cast<VFloat*>(factors);
    for (std::size_t block = 0; block < blocks; ++block) {
        const CFloat* a = reinterpret_cast<const CFloat*>(steering) + block * model.antennas;
        VFloat size{};
        for (int m = 0; m < model.antennas; ++m) size += a[m].power();
        CFloat lower[kMaxTerms][kMaxTerms];
        for (int p = 0; p < terms; ++p) {
            const int term = terms - 1 - p;
            for (int m = 0; m < channels; ++m) {
                CFloat product[1];
                row_times<float>(model.basis[term], m, a, product);
                columns[p * channels + m] = product[0];
            }
            for (int q = 0; q <= p; ++q) {
                CFloat gram{};
                for (int m = 0; m < channels; ++m)
                    gram.add(columns[p * channels + m].conj(), columns[q * channels + m]);
                for (int k = 0; k < q; ++k) gram.add(-lower[p][k], lower[q][k].conj());
                if (q < p) {
                    lower[p][q] = gram * lower[q][q].re;
                    *out++ = lower[p][q].re, *out++ = lower[p][q].im;
                    continue;
                }
                if (term) gram.re += size * float(ridge * model.prior_precision[term - 1]);
                *out++ = lower[p][p].re = 1 / sqrt(max(gram.re, size * 1e-6f));
            }
        }
    }
}

// Terms is P where that is known at compile time, and otherwise 0.
template <int Terms, bool OneSource>
void scan_blocks(const ScanJob& job) {
    const int terms = Terms ? Terms : job.terms, antennas = job.antennas;
    constexpr int kRoom = Terms ? Terms : kMaxTerms;
    const VFloat one = VFloat{} + 1;
    for (std::size_t i = 0; i < job.count; ++i) {
        const std::size_t block = job.first + i * job.stride;
        const CFloat* a = reinterpret_cast<const CFloat*>(job.steering) + block * antennas;
        const VFloat* factor = reinterpret_cast<const VFloat*>(job.factors) + block * terms * terms;
        const float* probe = job.probes;
        CFloat rest[kRoom][kRoom] = {};  // I - Y Yᴴ, without the I
        VFloat cost = one;
        for (int n = 0; n < (OneSource ? 1 : job.sources); ++n) {
            CFloat y[kRoom] = {};
            for (int m = 0; m < antennas; ++m)
                for (int p = 0; p < terms; ++p, probe += 2)
                    y[p].add(a[m].conj(), probe[0], probe[1]);
            for (int p = 0; p < terms; ++p) {
                const VFloat* row = factor + p * p;
                for (int q = 0; q < p; ++q) y[p].add(-y[q], row[2 * q], row[2 * q + 1]);
                y[p] = y[p] * row[2 * p];
                if (OneSource)
                    cost -= y[p].power();
                else
                    for (int q = 0; q <= p; ++q) rest[p][q].add(-y[p], y[q].conj());
            }
        }
        if (!OneSource)
            for (int p = 0; p < terms; ++p) {
                const VFloat pivot = max(one + rest[p][p].re, one * 1e-8f);
                const VFloat inverse = factor[p * p + 2 * p];
                cost = job.published ? pivot / (inverse * inverse) : cost * pivot;
                for (int r = p + 1; r < terms; ++r)
                    for (int q = p + 1; q <= r; ++q)
                        rest[r][q].add(rest[r][p] * (-1 / pivot), rest[q][p].conj());
            }
        std::memcpy(job.costs + i * kFloats, &cost, sizeof cost);
    }
}

template <bool OneSource>
void scan_terms(const ScanJob& job) {
    switch (job.terms) {
        case 1:
            return scan_blocks<1, OneSource>(job);
        case 2:
            return scan_blocks<2, OneSource>(job);
        case 3:
            return scan_blocks<3, OneSource>(job);
        default:
            return scan_blocks<0, OneSource>(job);
    }
}

void scan(const ScanJob& job) {
    job.sources == 1 && !job.published ? scan_terms<true>(job) : scan_terms<false>(job);
}

void focus(const FocusJob& job) {
    for (double* at = job.numbers; at < job.numbers + job.count; at += kDoubles) {
        const Waves waves(job.model->array, load<VDouble>(at), load<VDouble>(at + job.stride),
                          load<VDouble>(at + 2 * job.stride));
        VDouble power{};
        for (int k = 0, part = 0; k < job.model->antennas; ++part) {
            CDouble sums[kMaxSources];
            for (int n = 0; n < job.sources; ++n) sums[n] = CDouble{};
            VDouble size = all(1e-100), gathered{};
            for (; k < job.ends[part]; ++k) {
                const CDouble a = waves.at(job.order[k], nullptr).a.conj();
                const Pair* probes = job.probes + job.order[k] * job.sources;
                for (int n = 0; n < job.sources; ++n) sums[n].add(a, probes[n].re, probes[n].im);
                size += a.power();
            }
            for (int n = 0; n < job.sources; ++n) gathered += sums[n].power();
            power += gathered / size;
        }
        std::memcpy(at + 3 * job.stride, &power, sizeof power);
    }
}

int minima(const float* costs, int rows, int blocks, int stride, int* offsets) {
    int count = 0;
    for (int row = 0; row < rows; ++row)
        for (int block = 0; block < blocks; ++block) {
            const int offset = row * stride + block * kFloats;
            const auto at = [&](int shift) { return load<VFloat>(costs + offset + shift); };
            const VFloat before =
                min(min(at(-stride - 1), at(-stride)), min(at(1 - stride), at(-1)));
            const VFloat after = min(min(at(stride + 1), at(stride)), min(at(stride - 1), at(1)));
            // Strict on one side only, so that a plateau counts once.
            const auto lowest = (at(0) < before) & (at(0) <= after);
            if (any(lowest))
                for (int lane = 0; lane < kFloats; ++lane) {
                    offsets[count] = offset + lane;
                    count -= lowest[lane];
                }
        }
    return count;
}

}  // namespace
}  // namespace nearfield
