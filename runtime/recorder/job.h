/* What carve-bridge asks of one system run. bridge/system/jobs.py writes it. */
#ifndef CARVE_JOB_H
#define CARVE_JOB_H

#include "base/wire.h"

enum carve_job_flag {
    CARVE_JOB_SURVEY = 1,      /* note the calls that are worth carving */
    CARVE_JOB_PIN = 2,         /* pin the clock and the random sources */
    CARVE_JOB_COMPARE = 4,     /* note comparisons */
    CARVE_JOB_PATHS = 8,       /* note the paths that the program uses */
    CARVE_JOB_OUTPUT = 16,     /* keep the program's output */
    CARVE_JOB_ERRORS = 32,     /* keep its error output */
    CARVE_JOB_PRETEND = 64,    /* under audit, let refused calls seem to succeed */
    CARVE_JOB_HASTY = 128,     /* once the program's first process has ended, wait for no other that sleeps */
    CARVE_JOB_MESSAGES = 256,  /* among the inputs. The fork server sends them */
    CARVE_JOB_QUIET = 512,     /* end at a failure, with no report */
    CARVE_JOB_OPERANDS = 1024, /* note comparisons of all kinds, for a mutator */
    CARVE_JOB_FALLIBLE = 2048, /* note the calls of libc that could fail */
};

/* A call is known by its function, a hash of the return addresses above it, and how many such calls came before. */
struct carve_call {
    uint64_t function, stack, nth;
};

struct carve_job {
    uint64_t flags;
    const char *folder, *terminal;
    struct carve_bytes inputs; /* a list of names and contents. Standard input's name is empty */
    uint64_t failing_call;     /* its id, or zero */
    uint64_t max_bytes, max_objects;
    /* If not zero, the run is only for its peeks. It ends once all are taken, and is stopped after so many edges. */
    uint64_t max_edges;
    /* What each symbol refers to: `references[starts[s]]` up to `references[starts[s + 1]]`. */
    const uint32_t *starts, *references;
};

extern const struct carve_job *const carve_job;

/* In the fork server, for all its jobs. */
void carve_job_set_folder(const char *folder);
void carve_job_set_flags(uint64_t flags);
/* These two read their parts of the job. The second is only for a run of the system variant itself. */
void carve_job_read_inputs(struct carve_bytes *wire);
void carve_job_read_carving(struct carve_bytes *wire);

static inline struct carve_call carve_read_call(struct carve_bytes *wire)
{
    struct carve_call call;
    call.function = carve_word(wire);
    call.stack = carve_word(wire);
    call.nth = carve_word(wire);
    return call;
}

#endif
