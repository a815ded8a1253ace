// A coupling model as the solver holds it. model/coupling.py defines the models.
#pragma once

#include "dispatch.h"

namespace nearfield {

class Sparse {
  public:
    Sparse() = default;
    Sparse(const Complex* dense, int rows, int columns) {
        for (int i = 0; i < rows; ++i) {
            for (int j = 0; j < columns; ++j)
                if (const Complex value = dense[i * columns + j]; value != 0.0) {
                    columns_.push_back(j);
                    values_.push_back({value.real(), value.imag()});
                    ones_ = ones_ && value == 1.0;
                }
            starts_.push_back(int(columns_.size()));
        }
        if (columns >= kLongRow && int(values_.size()) == rows * columns) dense_ = columns;
    }

    SparseView view() const {
        return {starts_.data(), columns_.data(), values_.data(), ones_, dense_};
    }

  private:
    std::vector<int> starts_{0}, columns_;
    std::vector<Pair> values_;
    bool ones_ = true;
    int dense_ = 0;
};

// As CouplingModel documents them.
struct Traits {
    bool shared;
    double prior_limit, penalty, misfit_penalty, accuracy, lift_std, lift;
};

// `view` points into the other members, so a model stays where it was made.
struct Model {
    ModelView view{};
    std::vector<double> points, facing;
    double aperture = 0;
    std::vector<Sparse> basis;
    std::vector<Pair> poles, factor;
    Sparse left, right;
    Traits traits{};

    Model() = default;
    Model(const Model&) = delete;
};

}  // namespace nearfield
