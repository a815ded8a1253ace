// Fits of observations one by one, for any response, with a start in each lane.
// fit/likelihood.py has the cost, and fit/evidence.py the evidence.
#pragma once

#include "effects.h"

namespace nearfield {
namespace {

// A = L D Lᵀ in place, with 1 / D on the diagonal. Returns log det A.
inline VDouble decompose(VDouble* a, int size, VDouble* row) {
    VDouble log_det{}, product = all(1);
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
        product *= pivot, own[i] = 1 / pivot;
        if (i % 6 == 5 || i == size - 1) log_det += log(product), product = all(1);  // no overflow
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

// The fits in one vector's lanes. Each lane has its own frame and prior. An index i counts among
// the free parameters.
class FrameLanes {
  public:
    FrameLanes(const FrameJob& job, int first)
        : job_(job),
          model_(*job.model),
          at_(*job.layout),
          size_(job.unknowns),
          channels_(model_.channels),
          arena_{static_cast<VDouble*>(job.scratch)},
          effects_(model_, at_, job.wanted, arena_) {
        for (int lane = 0; lane < kDoubles; ++lane) {
            fits_[lane] = min(first + lane, int(job.count) - 1);
            frames_[lane] = fits_[lane] / job.starts;
            for (int i = 0; i < at_.size; ++i)
                all_[i][lane] = job.parameters[fits_[lane] * at_.size + i];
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
            best_[i] = z(i) = bounded(z(i), i);
        }
    }

    // As in refine.h, one rise is let pass, and after a second the step is shortened.
    void descend() {
        VDouble best_cost = all(1e300), shrink = all(1);
        VMask done{}, rose{};
        for (int steps = 0; steps < job_.steps && any(~done); ++steps) {
            linearise();
            const VDouble knee = spare_ + model_.constants.KNEE_MARGIN,
                          plain = residual_ / variance_;
            const VDouble excess = max(plain / knee, all(1));
            const VDouble cost = min(plain, knee) + knee * log(excess) + prior_cost_;
            posterior(1 / (variance_ * excess), true, steps == 0);
            const VDouble promise = step();

            const VMask better = (cost < best_cost) & ~done, back = ~better & rose;
            best_cost = better ? cost : best_cost;
            shrink = better ? min(shrink * 2, all(1)) : back ? shrink * 0.25 : shrink;
            rose = ~better & ~back;
            for (int i = 0; i < size_; ++i) {
                best_[i] = better ? z(i) : best_[i];
                best_step_[i] = better ? step_[i] : best_step_[i];
                z(i) =
                    bounded(back | better ? best_[i] + best_step_[i] * shrink : z(i) + step_[i], i);
            }
            if (!steps) continue;
            done |= (better & (promise < 5 * model_.constants.CONVERGED)) | (shrink < 0.01);
            // A start is given up when another of its frame has ended far ahead.
            for (int lane = 0; lane < kDoubles; ++lane)
                for (int other = 0; other < kDoubles && done[lane]; ++other)
                    if (frames_[other] == frames_[lane] &&
                        best_cost[other] >
                            best_cost[lane] + model_.constants.DECISIVE + promise[other])
                        done[other] = -1;
        }
        for (int i = 0; i < size_; ++i) z(i) = best_[i];
        if (places_ == 3) fold(model_.array, z(size_ - 3), z(size_ - 2));
        linearise();
    }

    void report() {
        for (int i = 0; i < size_; ++i) scatter(z(i), job_.parameters, at_.size, job_.free[i]);
        auto* responses = reinterpret_cast<double*>(job_.columns);
        for (int m = 0; m < 2 * channels_; ++m) {
            const CDouble value = m < channels_ ? response_[m] : column(size_)[m - channels_];
            scatter(value.re, responses, 4 * channels_, 2 * m);
            scatter(value.im, responses, 4 * channels_, 2 * m + 1);
        }

        posterior(all(0), false, false);
        const VDouble prior_log_det = log_det_;
        // A fit that ended short of its minimum must not win over one that reached it.
        const VDouble knee = spare_ + model_.constants.KNEE_MARGIN;
        posterior(1 / max(variance_, residual_ / knee), true, false);
        const VDouble charged = prior_cost_ + min(step(), all(2));
        const int first = size_ - places_, fields = level_fields(places_);
        for (int level = 0; level < job_.levels; ++level) {
            const double misfit = job_.misfits[level];
            const VDouble variance = 1 + weight_ * (misfit * misfit / channels_);
            const bool held = posterior(1 / variance, true, false);
            const VDouble promise = step();
            const auto put = [&](int field, VDouble value) {
                scatter(value, job_.by_level, job_.levels * fields, level * fields + field);
            };
            for (int i = first; i < size_; ++i) put(1 + i - first, bounded(z(i) + step_[i], i));
            if (held) posterior(1 / variance, false, false);
            put(0, spare_ * log(variance) + residual_ / variance + charged - promise +
                       (log_det_ - prior_log_det) * 0.5);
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
        return max(min(value, all(at_.high[job_.free[i]])), all(at_.low[job_.free[i]]));
    }

    VDouble* row() { return arena_.reals(size_); }
    VDouble* triangle() { return arena_.reals(lower(size_, 0)); }
    VDouble& z(int i) const { return all_[job_.free[i]]; }
    CDouble* column(int i) const { return effects_.column(i < size_ ? job_.free[i] : at_.size); }

    // J = w |Π b|² / |b|², its gradient and its Gauss-Newton Hessian, and the prior's cost.
    void linearise() {
        effects_.respond(all_);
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
        for (int i = 0; i <= size_; ++i)
            for (int m = 0; m < channels_; ++m) column(i)[m] = column(i)[m] * unit;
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
                prior_gradient_[i] += prior_[lower(max(i, j), min(i, j))] * (z(j) - mean_[j]);
            prior_cost_ += prior_gradient_[i] * (z(i) - mean_[i]) * 0.5;
        }
    }

    // Factors the posterior's precision, with the data at this `share` of their weight. Returns
    // whether a parameter is `holding`: it presses on its bound, or is not linear while `settling`.
    bool posterior(VDouble share, bool holding, bool settling) {
        VMask held{};
        for (int i = 0; i < lower(size_, 0); ++i) system_[i] = information_[i] * share + prior_[i];
        for (int i = 0; i < size_; ++i) {
            const VDouble pull = pull_[i] = gradient_[i] * share + prior_gradient_[i];
            const int own = job_.free[i];
            const VMask pressed =
                ((z(i) <= at_.low[own]) & (pull > 0)) | ((z(i) >= at_.high[own]) & (pull < 0));
            const VDouble free = all(settling && !at_.linear[own] ? 1e30 : at_.ridge[own]);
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
            length = max(length, max(step_[i], -step_[i]) * (1 / at_.step[job_.free[i]]));
        const VDouble share = 1 / length;
        for (int i = 0; i < size_; ++i) step_[i] *= share;
        return promise * share * (2 - share);
    }

    const FrameJob& job_;
    const ModelView& model_;
    const Layout& at_;
    const int size_, channels_, places_ = job_.places;
    std::size_t fits_[kDoubles], frames_[kDoubles];
    Arena arena_;
    Effects effects_;
    VDouble weight_, variance_, spare_, residual_, prior_cost_, log_det_;
    // response_scratch_vectors() counts these.
    CDouble* const vectors_ = arena_.complexes(job_.sources * channels_);
    CDouble* const response_ = arena_.complexes(channels_);
    VDouble* const all_ = arena_.reals(at_.size);
    VDouble *const prior_ = triangle(), *const information_ = triangle();
    VDouble* const system_ = triangle();
    VDouble *const best_ = row(), *const step_ = row(), *const best_step_ = row();
    VDouble *const mean_ = row(), *const gradient_ = row(), *const prior_gradient_ = row();
    VDouble* const pull_ = row();
};

void fit_frames(const FrameJob& job) {
    for (int first = 0; first < int(job.count); first += kDoubles) {
        FrameLanes lanes(job, first);
        lanes.descend();
        lanes.report();
    }
}

}  // namespace
}  // namespace nearfield
