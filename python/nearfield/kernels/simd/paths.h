// Fits of a source with its floor image and echoes, with a start in each lane.
// solve/site/structure.py has the model, and solve/site/fitting.py the cost and the evidence.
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

// A = L D Lᵀ in place, with 1 / D on the diagonal. Returns log det A.
inline VDouble decompose(VDouble* a, int size, VDouble* row) {
    VDouble log_det{};
    for (int i = 0; i < size; ++i) {
        VDouble* own = a + lower(i, 0);
        VDouble pivot = own[i];
        for (int j = 0; j < i; ++j) {
            const VDouble* other = a + lower(j, 0);
            VDouble sum = own[j];
            for (int k = 0; k < j; ++k) sum -= row[k] * other[k];
            row[j] = sum, own[j] = sum * other[j], pivot -= sum * own[j];
        }
        pivot = max(pivot, own[i] * 1e-14 + 1e-30);
        log_det += log(pivot), own[i] = 1 / pivot;
    }
    return log_det;
}

// x = -A⁻¹ g, from A's factors. Returns gᵀ A⁻¹ g / 2.
inline VDouble newton(const VDouble* a, const VDouble* g, int size, VDouble* x) {
    VDouble promise{};
    for (int i = 0; i < size; ++i) {
        x[i] = -g[i];
        for (int k = 0; k < i; ++k) x[i] -= a[lower(i, k)] * x[k];
        promise += x[i] * x[i] * a[lower(i, i)];
    }
    for (int i = 0; i < size; ++i) x[i] *= a[lower(i, i)];
    for (int i = size - 1; i > 0; --i)
        for (int k = 0; k < i; ++k) x[k] -= a[lower(i, k)] * x[i];
    return promise * 0.5;
}

// The fits in one vector's lanes. Each lane has its own frame and prior.
class PathLanes {
  public:
    PathLanes(const PathJob& job, int first)
        : job_(job),
          model_(*job.model),
          size_(job.size),
          channels_(model_.channels),
          places_(model_.array.places),
          arena_{static_cast<VDouble*>(job.scratch)} {
        for (int lane = 0; lane < kDoubles; ++lane) {
            fits_[lane] = min(first + lane, job.frames * job.starts - 1);
            frames_[lane] = fits_[lane] / job.starts;
        }
        weight_ = gathered(job.weights, 1, 0), variance_ = gathered(job.variances, 1, 0);
        const auto* parts = reinterpret_cast<const double*>(job.vectors);
        const int entries = job.sources * channels_;
        spare_ = all(channels_);
        for (int i = 0; i < entries; ++i) {
            vectors_[i] = {gathered(parts, 2 * entries, 2 * i),
                           gathered(parts, 2 * entries, 2 * i + 1)};
            spare_ -= vectors_[i].power();  // a frame with fewer sources is padded with zeros
        }
        for (int i = 0; i < size_; ++i) {
            mean_[i] = gathered(job.means, size_, i);
            for (int j = 0; j <= i; ++j)
                prior_[lower(i, j)] = gathered(job.precisions, size_ * size_, i * size_ + j);
            for (int lane = 0; lane < kDoubles; ++lane)
                z_[i][lane] = job.parameters[fits_[lane] * size_ + i];
            best_[i] = z_[i] = bounded(z_[i], i);
        }
    }

    // As in refine.h, one rise is let pass, and after a second the step is shortened.
    void descend() {
        VDouble best_cost = all(1e300), shrink = all(1);
        VMask done{}, rose{};
        for (int steps = 0; steps < job_.steps && any(~done); ++steps) {
            linearise();
            const VDouble knee = spare_ + model_.tuning.KNEE_MARGIN, plain = residual_ / variance_;
            const VDouble excess = max(plain / knee, all(1));
            const VDouble cost = min(plain, knee) + knee * log(excess) + prior_cost_;
            posterior(1 / (variance_ * excess), true, steps == 0);
            const VDouble promise = step();

            const VMask better = (cost < best_cost) & ~done, back = ~better & rose;
            best_cost = better ? cost : best_cost;
            shrink = better ? min(shrink * 2, all(1)) : back ? shrink * 0.25 : shrink;
            rose = ~better & ~back;
            for (int i = 0; i < size_; ++i) {
                best_[i] = better ? z_[i] : best_[i];
                best_step_[i] = better ? step_[i] : best_step_[i];
                z_[i] = bounded(
                    back | better ? best_[i] + best_step_[i] * shrink : z_[i] + step_[i], i);
            }
            if (!steps) continue;
            done |= (better & (promise < 5 * model_.tuning.CONVERGED)) | (shrink < 0.01);
            // A start is given up when another of its frame has ended far ahead.
            for (int lane = 0; lane < kDoubles; ++lane)
                for (int other = 0; other < kDoubles && done[lane]; ++other)
                    if (frames_[other] == frames_[lane] &&
                        best_cost[other] >
                            best_cost[lane] + model_.tuning.HOPELESS + promise[other])
                        done[other] = -1;
        }
        for (int i = 0; i < size_; ++i) z_[i] = best_[i];
        if (places_ == 3) fold(model_.array, z_[size_ - 3], z_[size_ - 2]);
        linearise();
    }

    void report() {
        for (int i = 0; i < size_; ++i) {
            scatter(z_[i], job_.parameters, size_, i);
            scatter(gradient_[i], job_.gradients, size_, i);
            for (int j = 0; j < size_; ++j)
                scatter(information_[lower(max(i, j), min(i, j))], job_.informations, size_ * size_,
                        i * size_ + j);
        }
        for (int m = 0; m < channels_; ++m) {
            const CDouble pair[] = {response_[m], columns_[size_ * channels_ + m]};
            for (int k = 0; k < 2; ++k) {
                scatter(pair[k].re, job_.responses, 4 * channels_, 2 * (k * channels_ + m));
                scatter(pair[k].im, job_.responses, 4 * channels_, 2 * (k * channels_ + m) + 1);
            }
        }

        posterior(all(0), false, false);
        const VDouble prior_log_det = log_det_;
        // A fit that ended short of its minimum must not win over one that reached it.
        const VDouble knee = spare_ + model_.tuning.KNEE_MARGIN;
        posterior(1 / max(variance_, residual_ / knee), true, false);
        const VDouble charged = prior_cost_ + wall() + min(step(), all(2));
        const int first = size_ - places_, fields = level_fields(places_);
        for (int level = 0; level < job_.levels; ++level) {
            const double misfit = job_.misfits[level];
            const VDouble variance = 1 + weight_ * (misfit * misfit / channels_);
            const bool held = posterior(1 / variance, true, false);
            const VDouble promise = step();
            const auto put = [&](int field, VDouble value) {
                scatter(value, job_.ladders, job_.levels * fields, level * fields + field);
            };
            for (int i = first; i < size_; ++i) put(1 + i - first, bounded(z_[i] + step_[i], i));
            if (held) posterior(1 / variance, false, false);
            put(0, spare_ * log(variance) + residual_ / variance + charged - promise +
                       (log_det_ - prior_log_det) * 0.5 + job_.charges[level]);
            // The place comes last, so its covariance is the inverse of the factors' last block.
            VDouble rows[3][3] = {};
            for (int i = 0; i < places_; ++i) {
                rows[i][i] = all(1);
                for (int k = 0; k < i; ++k)
                    for (int j = 0; j <= k; ++j)
                        rows[i][j] -= system_[lower(first + i, first + k)] * rows[k][j];
            }
            for (int i = 0; i < places_ * places_; ++i) {
                VDouble sum{};
                for (int k = 0; k < places_; ++k)
                    sum += rows[k][i / places_] * rows[k][i % places_] *
                           system_[lower(first + k, first + k)];
                put(1 + places_ + i, sum);
            }
        }
    }

  private:
    VDouble gathered(const double* values, std::size_t stride, int index) const {
        VDouble result;
        for (int lane = 0; lane < kDoubles; ++lane)
            result[lane] = values[frames_[lane] * stride + index];
        return result;
    }

    void scatter(VDouble value, double* values, std::size_t stride, int index) const {
        for (int lane = 0; lane < kDoubles; ++lane)
            values[fits_[lane] * stride + index] = value[lane];
    }

    VDouble bounded(VDouble value, int i) const {
        return max(min(value, all(job_.high[i])), all(job_.low[i]));
    }

    // Coupling beyond what physics allows meets a steep wall.
    VDouble wall() const {
        VDouble square{};
        for (int p = 0; p < model_.terms - 1; ++p) {
            const Pair& mean = model_.prior_mean[p];
            square += CDouble{z_[2 * p] - mean.re, z_[2 * p + 1] - mean.im}.power() *
                      model_.prior_precision[p];
        }
        const VDouble beyond = max(sqrt(square) - job_.prior_limit, all(0));
        return min(beyond * beyond * model_.tuning.WALL_STEEPNESS, all(model_.tuning.WALL_HEIGHT));
    }

    CDouble* column(int i) const { return columns_ + i * channels_; }

    // The sum of the paths on the antennas, and its slopes along the parameters from `at` on.
    // The slope along the imaginary part of a coefficient is left out.
    void add_paths(int at) {
        const int antennas = model_.antennas, own = size_ - at - places_;
        const VDouble *z = z_ + at, *place = z + own, u = place[places_ - 2],
                      v = place[places_ - 1];
        CDouble *by_e = waves_ + own * antennas, *sum = by_e + places_ * antennas;
        CDouble *by_v = sum - antennas, *by_u = by_v - antennas;
        waves_from(model_, place, by_e, 1, antennas);
        if (job_.floor && model_.plain)
            add_floor(model_, job_.floor == 2, z, u, v, waves_, by_u, by_v, sum);
        else if (job_.floor)
            add_any_floor(model_, job_.floor == 2, z, place, waves_, by_e, work_);
        for (int i = job_.floor ? kFloorSize : 0; i < own; i += 4) {
            const VDouble t = z[i + 3], raised = place[0] - model_.array.level;
            const VDouble from[] = {model_.array.level + t * raised, z[i + 2], t * v};
            waves_from(model_, from + 3 - places_, work_, places_ + 1, 1);
            for (int m = 0; m < antennas; ++m) {
                const CDouble* echo =
                    work_ + (m + 1) * (places_ + 1) - 1;  // its slopes come before
                const CDouble rho{z[i], z[i + 1]}, by_own_v = echo[-1] * rho;
                CDouble* slopes = waves_ + i * antennas + m;
                sum[m].add(echo[0], rho), by_v[m] += by_own_v * t;
                slopes[0] = echo[0], slopes[2 * antennas] = echo[-2] * rho;
                slopes[3 * antennas] = by_own_v * v;
                if (places_ == 2) continue;
                by_e[m] += echo[-3] * rho * t, slopes[3 * antennas] += echo[-3] * rho * raised;
            }
        }
    }

    // out = C(c) in. With `slopes`, also its slope along the real part of each coefficient.
    void couple(const CDouble* in, CDouble* out, bool slopes) {
        const int antennas = model_.antennas;
        CDouble term[1];
        if (model_.poles) {
            for (int k = 0; k < antennas; ++k) {
                row_times<double>(model_.right, k, in, term);
                modes_[k] = term[0] * divisors_[k];
            }
            for (int m = 0; m < channels_; ++m)
                row_times<double>(model_.left, m, modes_, term), out[m] = term[0];
            if (!slopes) return;
            for (int k = 0; k < antennas; ++k)
                modes_[k] = modes_[k] * divisors_[k] *
                            CDouble{all(-model_.poles[k].re), all(-model_.poles[k].im)};
            for (int m = 0; m < channels_; ++m)
                row_times<double>(model_.left, m, modes_, term), column(0)[m] = term[0];
            return;
        }
        for (int m = 0; m < channels_; ++m) {
            row_times<double>(model_.basis[0], m, in, term), out[m] = term[0];
            for (int p = 0; p < model_.terms - 1; ++p) {
                const Pair& mean = model_.prior_mean[p];
                row_times<double>(model_.basis[p + 1], m, in, term);
                out[m].add(term[0], z_[2 * p] - mean.re, z_[2 * p + 1] - mean.im);
                if (slopes) column(2 * p)[m] = term[0];
            }
        }
    }

    // Fills `columns_` with each parameter's slope of b, and last b itself.
    void respond() {
        const int antennas = model_.antennas, images = 2 * (model_.terms - 1);
        const int gains = images + 2 * (job_.floor == 2);
        const int phases = gains + job_.gains * channels_, paths = phases + job_.phases * channels_;
        add_paths(paths);
        for (int k = 0; model_.poles && k < antennas; ++k) {
            CDouble divisor{all(1), all(0)};
            divisor.add(CDouble{z_[0], z_[1]}, model_.poles[k].re, model_.poles[k].im);
            divisors_[k] = divisor.conj() * (1 / (divisor.power() + 1e-30));
        }
        const auto turn = [&](int i) {
            for (int m = 0; m < channels_; ++m)
                column(i)[m] = {-column(i - 1)[m].im, column(i - 1)[m].re};
        };
        for (int i = paths; i <= size_; ++i) {
            const int own = i - paths, echo = own - (job_.floor ? kFloorSize : 0);
            const bool imaginary =
                echo < 0 ? own == 4 || own == 6 : echo % 4 == 1 && i < size_ - places_;
            imaginary ? turn(i) : couple(waves_ + own * antennas, column(i), i == size_);
        }
        // The images couple by a percent or so, which the other slopes leave out.
        for (int m = 0; m < channels_ && gains > images; ++m) {
            CDouble sum{};
            const Pair* row = job_.images + m * channels_;
            for (int n = 0; n < channels_; ++n) sum.add(column(size_)[n], row[n].re, row[n].im);
            column(images)[m] = sum;
        }
        for (int m = 0; m < channels_ && gains > images; ++m)
            column(size_)[m].add(column(images)[m], z_[images], z_[images + 1]);
        for (int i = 1; i < gains; i += 2) turn(i);
        for (int i = gains * channels_; i < paths * channels_; ++i) columns_[i] = CDouble{};
        for (int m = 0; m < channels_ && paths > gains; ++m) {
            CDouble gain{all(1), all(0)};
            if (job_.phases) gain = phasor(z_[phases + m] * 0.15915494309189535);
            if (job_.gains) {
                column(gains + m)[m] = column(size_)[m] * gain;
                gain = gain * (1 + z_[gains + m]);
            }
            for (int i = 0; i <= size_; ++i)
                if (i < gains || i >= paths) column(i)[m] = column(i)[m] * gain;
            if (job_.phases) column(phases + m)[m] = {-column(size_)[m].im, column(size_)[m].re};
        }
    }

    // J = w |Π b|² / |b|², its gradient and its Gauss-Newton Hessian, and the prior's cost.
    void linearise() {
        respond();
        const auto inner = [&](const CDouble* a, const CDouble* b) {
            CDouble sum{};
            for (int m = 0; m < channels_; ++m) sum.add(a[m].conj(), b[m]);
            return sum;
        };
        const auto remove = [&](const CDouble* unit, CDouble* x) {
            const CDouble share = -inner(unit, x);
            for (int m = 0; m < channels_; ++m) x[m].add(unit[m], share);
        };
        const auto real_inner = [&](int i, int j) {
            const CDouble *a = column(i), *b = column(j);
            VDouble re{}, im{};
            for (int m = 0; m < channels_; ++m) re += a[m].re * b[m].re, im += a[m].im * b[m].im;
            return re + im;
        };
        const VDouble unit = 1 / sqrt(real_inner(size_, size_) + 1e-300);
        for (int i = 0; i < (size_ + 1) * channels_; ++i) columns_[i] = columns_[i] * unit;
        for (int m = 0; m < channels_; ++m) response_[m] = column(size_)[m];
        for (int i = 0; i <= size_; ++i) {
            if (i < size_) remove(response_, column(i));  // that part alters only the gain
            for (int n = 0; n < job_.sources; ++n) remove(vectors_ + n * channels_, column(i));
        }
        residual_ = weight_ * real_inner(size_, size_), prior_cost_ = all(0);
        for (int i = 0; i < size_; ++i) {
            gradient_[i] = 2 * weight_ * real_inner(i, size_);
            for (int j = 0; j <= i; ++j) information_[lower(i, j)] = 2 * weight_ * real_inner(i, j);
            prior_gradient_[i] = all(0);
            for (int j = 0; j < size_; ++j)
                prior_gradient_[i] += prior_[lower(max(i, j), min(i, j))] * (z_[j] - mean_[j]);
            prior_cost_ += prior_gradient_[i] * (z_[i] - mean_[i]) * 0.5;
        }
    }

    // Factors the posterior's precision, with the data at this `share` of their weight. Returns
    // whether a parameter is `holding`: it presses on its bound, or is not linear while `settling`.
    bool posterior(VDouble share, bool holding, bool settling) {
        VMask held{};
        for (int i = 0; i < lower(size_, 0); ++i) system_[i] = information_[i] * share + prior_[i];
        for (int i = 0; i < size_; ++i) {
            const VDouble pull = pull_[i] = gradient_[i] * share + prior_gradient_[i];
            const VMask pressed =
                ((z_[i] <= job_.low[i]) & (pull > 0)) | ((z_[i] >= job_.high[i]) & (pull < 0));
            const VDouble free = all(settling && !job_.linear[i] ? 1e30 : job_.spans[i]);
            system_[lower(i, i)] += holding ? (pressed ? all(1e30) : free) : free;
            held |= pressed;
        }
        log_det_ = decompose(system_, size_, step_);
        return holding && any(held);
    }

    // The Gauss-Newton step, shortened to where the response is still about linear. Returns the
    // nats that it promises.
    VDouble step() {
        const VDouble promise = newton(system_, pull_, size_, step_);
        VDouble length = all(1);
        for (int i = 0; i < size_; ++i)
            length = max(length, max(step_[i], -step_[i]) * (1 / job_.longest[i]));
        const VDouble share = 1 / length;
        for (int i = 0; i < size_; ++i) step_[i] *= share;
        return promise * share * (2 - share);
    }

    const PathJob& job_;
    const ModelView& model_;
    const int size_, channels_, places_;
    std::size_t fits_[kDoubles], frames_[kDoubles];
    Arena arena_;
    VDouble weight_, variance_, spare_, residual_, prior_cost_, log_det_;
    // path_scratch_vectors() counts these.
    CDouble *const vectors_ = arena_.complexes(job_.sources * channels_),
                   *const columns_ = arena_.complexes((size_ + 1) * channels_),
                   *const waves_ = arena_.complexes((size_ + 1) * model_.antennas),
                   *const work_ = arena_.complexes(4 * model_.antennas),
                   *const modes_ = arena_.complexes(model_.antennas),
                   *const divisors_ = arena_.complexes(model_.antennas),
                   *const response_ = arena_.complexes(channels_);
    VDouble *const prior_ = arena_.reals(lower(size_, 0)),
                   *const information_ = arena_.reals(lower(size_, 0)),
                   *const system_ = arena_.reals(lower(size_, 0));
    VDouble *const z_ = arena_.reals(size_), *const best_ = arena_.reals(size_),
                   *const step_ = arena_.reals(size_), *const best_step_ = arena_.reals(size_),
                   *const mean_ = arena_.reals(size_), *const gradient_ = arena_.reals(size_),
                   *const prior_gradient_ = arena_.reals(size_), *const pull_ = arena_.reals(size_);
};

void fit_paths(const PathJob& job) {
    for (int first = 0; first < job.frames * job.starts; first += kDoubles) {
        PathLanes lanes(job, first);
        lanes.descend();
        lanes.report();
    }
}

}  // namespace
}  // namespace nearfield
