// Compiled once per instruction set, with NEARFIELD_VARIANT naming the table of functions.
#include "accumulate.h"
#include "frames.h"
#include "refine.h"
#include "scan.h"
#include "spectra.h"

#define NEARFIELD_QUOTE(name) #name
#define NEARFIELD_NAME(name) NEARFIELD_QUOTE(name)

namespace nearfield {

extern const Variant NEARFIELD_VARIANT;
const Variant NEARFIELD_VARIANT = {NEARFIELD_NAME(NEARFIELD_VARIANT),
                                   kFloats,
                                   accumulate,
                                   cross_spectra,
                                   multiply,
                                   steer,
                                   factorise,
                                   scan,
                                   focus,
                                   minima,
                                   refine,
                                   respond_all,
                                   fit_frames};

}  // namespace nearfield
