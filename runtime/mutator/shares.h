/* Divides a unit's time among the mutators, by the new edges that each has brought of late. Which mutators pay
 * differs from program to program, and changes as a campaign goes on. */
#ifndef CARVE_SHARES_H
#define CARVE_SHARES_H

#include "base/base.h"

#define CARVE_MOST_MUTATORS 11

struct carve_shares {
    struct {
        double seconds, finds; /* both fade with time */
    } mutators[CARVE_MOST_MUTATORS];
};

/* `usable` has a bit for each mutator that may be chosen, and at least one. */
size_t carve_shares_choose(const struct carve_shares *shares, unsigned usable);
void carve_shares_add(struct carve_shares *shares, size_t mutator, double seconds, double finds);

#endif
