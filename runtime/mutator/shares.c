#include "mutator/shares.h"

/* After so long, a find counts about a third as much. */
#define FADING_SECONDS 15.0
/* A way that brings nothing weighs this much of the average. */
#define LEAST_WEIGHT 0.25

size_t carve_shares_choose(const struct carve_shares *shares, unsigned usable)
{
    double seconds = 1e-3, finds = 1, least = 0;
    for (size_t way = 0; way < CARVE_MOST_WAYS; way++) {
        seconds += shares->ways[way].seconds;
        finds += shares->ways[way].finds;
    }
    size_t chosen = CARVE_MOST_WAYS;
    for (size_t way = 0; way < CARVE_MOST_WAYS; way++) {
        /* It starts out as if it had made one find at the average rate. */
        double rate = (shares->ways[way].finds + 1) / (shares->ways[way].seconds + seconds / finds);
        double served = shares->ways[way].seconds / (rate + LEAST_WEIGHT * finds / seconds);
        if (usable >> way & 1 && (chosen == CARVE_MOST_WAYS || served < least)) {
            chosen = way;
            least = served;
        }
    }
    return chosen;
}

void carve_shares_add(struct carve_shares *shares, size_t way, double seconds, double finds)
{
    double kept = FADING_SECONDS / (FADING_SECONDS + seconds);
    for (size_t other = 0; other < CARVE_MOST_WAYS; other++) {
        shares->ways[other].seconds *= kept;
        shares->ways[other].finds *= kept;
    }
    shares->ways[way].seconds += seconds;
    shares->ways[way].finds += finds;
}
