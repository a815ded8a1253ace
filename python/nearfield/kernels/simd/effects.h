// A response with all its blocks, and its slopes, with a point in each lane.
// model/response.py and model/effects/ have the equations, and give the Layout.
#pragma once

#include "floor.h"

namespace nearfield {
namespace {

// Hands out this thread's scratch space.
struct Arena {
    VDouble* next;

    VDouble* reals(std::size_t count) { return (next += count) - count; }
    CDouble* complexes(std::size_t count) { return reinterpret_cast<CDouble*>(reals(2 * count)); }
};

class Effects {
  public:
    // Only the slopes along the `wanted` parameters are worked out.
    Effects(const ModelView& model, const Layout& layout, const char* wanted, Arena& arena)
        : model_(model),
          at_(layout),
          wanted_(wanted),
          columns_(arena.complexes((at_.size + 1) * model.channels)),
          waves_(arena.complexes((at_.size + 1) * model.antennas)),
          work_(arena.complexes(4 * model.antennas)),
          divisors_(arena.complexes(model.antennas)) {}

    // The slope of b along a parameter, or after the last of those b itself.
    CDouble* column(int i) const { return columns_ + i * model_.channels; }

    void respond(const VDouble* z) {
        const int antennas = model_.antennas, channels = model_.channels, size = at_.size;
        waves_from(model_, z + at_.place, waves_ + at_.place * antennas, 1, antennas);
        if (at_.height >= 0) add_floor(model_, at_, z, wanted_, waves_);
        for (int k = 0; k < at_.echoes; ++k) add_echo(z, k);

        const VDouble* c = z + at_.coupling;
        for (int k = 0; model_.poles && k < antennas; ++k) {
            CDouble divisor{all(1), all(0)};
            divisor.add(CDouble{c[0], c[1]}, model_.poles[k].re, model_.poles[k].im);
            divisors_[k] = divisor.conj() * (1 / (divisor.power() + 1e-30));
        }
        each_from(at_.coupling + 2 * (model_.terms - 1), [&](int i) { couple(c, i); });
        if (at_.images >= 0) each_from(at_.coupling, [&](int i) { couple_images(z, i); });
        for (int m = 0; m < channels && (at_.gains >= 0 || at_.phases >= 0); ++m) {
            CDouble gain = phasor(at_.phases < 0 ? all(0) : z[at_.phases + m] * (1 / kTwoPi));
            for (int lane = 0; lane < kDoubles && at_.gains >= 0; ++lane) {
                const double level = __builtin_exp(z[at_.gains + m][lane]);
                gain.re[lane] *= level, gain.im[lane] *= level;
            }
            each_from(at_.images < 0 ? at_.coupling : at_.images,
                      [&](int i) { column(i)[m] = column(i)[m] * gain; });
            const CDouble b = column(size)[m];
            if (at_.gains >= 0) only_channel(at_.gains + m, m, b);
            if (at_.phases >= 0) only_channel(at_.phases + m, m, {-b.im, b.re});
        }
        for (int i = 0; i < size; ++i)
            for (int m = 0; m < channels && wanted_[i] && at_.imaginary[i]; ++m)
                column(i)[m] = {-column(i - 1)[m].im, column(i - 1)[m].re};
    }

  private:
    // For each wanted slope from `first` on that is not along an imaginary part, and then for b.
    template <typename Action>
    void each_from(int first, Action action) const {
        for (int i = first; i <= at_.size; ++i)
            if (i == at_.size || (wanted_[i] && !at_.imaginary[i])) action(i);
    }

    void only_channel(int i, int own, CDouble value) {
        for (int m = 0; m < model_.channels && wanted_[i]; ++m)
            column(i)[m] = m == own ? value : CDouble{};
    }

    void add_echo(const VDouble* z, int k) {
        const int places = model_.array.places, last = at_.size - 1;
        const VDouble t = z[at_.echo_t + k], raised = z[at_.place] - model_.array.level;
        const VDouble from[] = {model_.array.level + t * raised, z[at_.echo_u + k], t * z[last]};
        const CDouble rho{z[at_.echo + 2 * k], z[at_.echo + 2 * k + 1]};
        waves_from(model_, from + 3 - places, work_, places + 1, 1);
        for (int m = 0; m < model_.antennas; ++m) {
            const auto row = [&](int i) -> CDouble& { return waves_[i * model_.antennas + m]; };
            const CDouble* echo = work_ + (m + 1) * (places + 1) - 1;  // its slopes come before
            const CDouble by_v = echo[-1] * rho;
            row(at_.size).add(echo[0], rho), row(last) += by_v * t;
            row(at_.echo + 2 * k) = echo[0], row(at_.echo_u + k) = echo[-2] * rho;
            row(at_.echo_t + k) = by_v * z[last];
            if (places == 2) continue;
            row(at_.place) += echo[-3] * rho * t, row(at_.echo_t + k) += echo[-3] * rho * raised;
        }
    }

    // From row i of the waves to column i. With b come its slopes along the coefficients c.
    void couple(const VDouble* c, int i) {
        const CDouble* in = waves_ + i * model_.antennas;
        const bool slopes = i == at_.size && wanted_[at_.coupling];
        CDouble term[1];
        if (model_.poles) {
            const auto from_modes = [&](CDouble* out) {
                for (int m = 0; m < model_.channels; ++m)
                    row_times<double>(model_.left, m, work_, term), out[m] = term[0];
            };
            for (int k = 0; k < model_.antennas; ++k)
                row_times<double>(model_.right, k, in, term), work_[k] = term[0] * divisors_[k];
            from_modes(column(i));
            if (!slopes) return;
            for (int k = 0; k < model_.antennas; ++k)
                work_[k] = work_[k] * divisors_[k] *
                           CDouble{all(-model_.poles[k].re), all(-model_.poles[k].im)};
            return from_modes(column(at_.coupling));
        }
        for (int m = 0; m < model_.channels; ++m) {
            row_times<double>(model_.basis[0], m, in, term), column(i)[m] = term[0];
            for (int p = 0; p < model_.terms - 1; ++p) {
                const Pair& mean = model_.prior_mean[p];
                row_times<double>(model_.basis[p + 1], m, in, term);
                column(i)[m].add(term[0], c[2 * p] - mean.re, c[2 * p + 1] - mean.im);
                if (slopes) column(at_.coupling + 2 * p)[m] = term[0];
            }
        }
    }

    void couple_images(const VDouble* z, int i) {
        const int n = model_.channels;
        CDouble* product = i == at_.size ? column(at_.images) : work_;
        for (int m = 0; m < n; ++m) {
            const Pair* row = at_.image_matrix + m * n;
            product[m] = CDouble{};
            for (int k = 0; k < n; ++k) product[m].add(column(i)[k], row[k].re, row[k].im);
        }
        for (int m = 0; m < n; ++m) column(i)[m].add(product[m], z[at_.images], z[at_.images + 1]);
    }

    const ModelView& model_;
    const Layout& at_;
    const char* wanted_;
    CDouble *const columns_, *const waves_, *const work_, *const divisors_;
};

void respond_all(const ResponseJob& job) {
    const int size = job.layout->size, channels = job.model->channels;
    Arena arena{static_cast<VDouble*>(job.scratch)};
    Effects effects(*job.model, *job.layout, job.wanted, arena);
    VDouble* z = arena.reals(size);
    for (std::size_t first = 0; first < job.count; first += kDoubles) {
        const auto row = [&](int lane) { return min(first + lane, job.count - 1); };
        for (int i = 0; i < size * kDoubles; ++i)
            z[i % size][i / size] = job.parameters[row(i / size) * size + i % size];
        effects.respond(z);
        for (int lane = 0; lane < kDoubles; ++lane) {
            Pair* out = job.columns + row(lane) * (job.unknowns + 1) * channels;
            for (int j = 0; j <= job.unknowns; ++j) {
                const CDouble* column = effects.column(j < job.unknowns ? job.free[j] : size);
                for (int m = 0; m < channels; ++m)
                    *out++ = {column[m].re[lane], column[m].im[lane]};
            }
        }
    }
}

}  // namespace
}  // namespace nearfield
