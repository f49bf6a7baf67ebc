/* The functions that stand in front of libc's, under the names that they have in the plain variant. */
#define CARVE_PLAIN
#include "process/checked.c" /* NOLINT(bugprone-suspicious-include) */
#include "process/execs.c"   /* NOLINT(bugprone-suspicious-include) */
#include "process/wide.c"    /* NOLINT(bugprone-suspicious-include) */

/* The other variants have fread in its place. */
IN_FRONT(size_t, fread_unlocked, (void *to, size_t size, size_t count, FILE *stream))
{
    return fread(to, size, count, stream);
}
