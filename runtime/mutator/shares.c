#include "mutator/shares.h"

/* After so long, a find counts about a third as much. */
#define FADING_SECONDS 15.0
/* A mutator that brings nothing weighs this much of the average. */
#define LEAST_WEIGHT 0.25

size_t carve_shares_choose(const struct carve_shares *shares, unsigned usable)
{
    double seconds = 1e-3, finds = 1, least = 0;
    for (size_t mutator = 0; mutator < CARVE_MOST_MUTATORS; mutator++) {
        seconds += shares->mutators[mutator].seconds;
        finds += shares->mutators[mutator].finds;
    }
    size_t chosen = CARVE_MOST_MUTATORS;
    for (size_t mutator = 0; mutator < CARVE_MOST_MUTATORS; mutator++) {
        /* It starts out as if it had made one find at the average rate. */
        double rate = (shares->mutators[mutator].finds + 1) / (shares->mutators[mutator].seconds + seconds / finds);
        double served = shares->mutators[mutator].seconds / (rate + LEAST_WEIGHT * finds / seconds);
        if (usable >> mutator & 1 && (chosen == CARVE_MOST_MUTATORS || served < least)) {
            chosen = mutator;
            least = served;
        }
    }
    return chosen;
}

void carve_shares_add(struct carve_shares *shares, size_t mutator, double seconds, double finds)
{
    double kept = FADING_SECONDS / (FADING_SECONDS + seconds);
    for (size_t other = 0; other < CARVE_MOST_MUTATORS; other++) {
        shares->mutators[other].seconds *= kept;
        shares->mutators[other].finds *= kept;
    }
    shares->mutators[mutator].seconds += seconds;
    shares->mutators[mutator].finds += finds;
}
