/* The system calls that the sandbox cares about, in one table for its filters and for the audit. */
#ifndef CARVE_CALLS_H
#define CARVE_CALLS_H

#include "base/base.h"

enum carve_treatment {
    CARVE_REFUSED,
    CARVE_PRETENDED,      /* reports success and does nothing */
    CARVE_OPENS,          /* allowed for reading, and within the throwaway folder */
    CARVE_CHANGES_FOLDER, /* allowed within the throwaway folder */
    CARVE_SIGNALS,        /* allowed within the run */
    CARVE_NEEDS_ROOT,     /* fails, since root gives up its privileges */
    CARVE_EXECUTES,       /* allowed in a system run, but what follows is not watched */
};

/* Which arguments of a call hold a path and the descriptor that it starts from. -1 for none. */
struct carve_path_argument {
    int folder, path;
};

struct carve_call_rule {
    int call;
    const char *name;
    enum carve_treatment treatment;
    struct carve_path_argument names[2];
    int error;        /* of a refused call */
    int flags;        /* the argument with the flags of an open, or -1 */
    bool makes;       /* it fails by itself if its path exists */
    bool conditional; /* only some of its uses are treated so, and the filter says which */
};

extern const struct carve_call_rule carve_call_rules[];
extern const size_t carve_call_rule_count;

const struct carve_call_rule *carve_call_rule_of(int call);

#endif
