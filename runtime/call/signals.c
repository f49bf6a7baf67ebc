#include "call/signals.h"

#include "base/base.h"

static struct sigaction handlers[NSIG];
static bool handlers_changed;

void carve_signals_reset(void)
{
    if (handlers_changed)
        carve_fill(handlers, 0, sizeof handlers);
    handlers_changed = false;
}

struct sigaction *carve_signals_action(int number)
{
    return &handlers[number];
}

void carve_signals_set_action(int number, const struct sigaction *action)
{
    handlers[number] = *action;
    handlers_changed = true;
}
