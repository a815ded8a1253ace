// Holds a fit to what is known of its height. fit/height.py has the equations.
#pragma once

#include "place.h"

namespace nearfield {

struct Held {
    Place place;
    Symmetric covariance;
    double nats;
    bool contradicted;  // the fit lies clearly elsewhere
};

// `height` is the source's z, or NaN.
Held held(const Model& model, double height, const Place& place, const Symmetric& covariance);

// As in fit/misfit.py.
double overconfidence(const ModelView& model);
// The prior's nats against a place that is near, steep or below.
double unusual(const Model& model, const Place& place);

}  // namespace nearfield
