/* The functions of libc that a server calls at its start, and that the sandbox would make fail. Where sockets are
 * emulated, carve_pretended_NAME takes the place of each. */
#ifndef CARVE_PRETENDED_H
#define CARVE_PRETENDED_H

#include <grp.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <unistd.h>

/* The result, the name, the parameters and the arguments. */
/* clang-format off */
#define CARVE_PRETENDED_FUNCTIONS(EACH)                                                                                \
    EACH(int, getifaddrs, (struct ifaddrs **first), first)                                                             \
    EACH(unsigned, if_nametoindex, (const char *name), name)                                                           \
    EACH(char *, if_indextoname, (unsigned index, char *name), index, name)                                            \
    EACH(int, setgroups, (size_t count, const gid_t *groups), count, groups)                                           \
    EACH(int, initgroups, (const char *user, gid_t group), user, group)                                                \
    CARVE_PRETENDED_IDS(EACH, uid)                                                                                     \
    CARVE_PRETENDED_IDS(EACH, gid)
#define CARVE_PRETENDED_IDS(EACH, kind)                                                                                \
    EACH(id_t, get##kind, (void), )                                                                                    \
    EACH(id_t, gete##kind, (void), )                                                                                   \
    EACH(int, getres##kind, (id_t *real, id_t *effective, id_t *saved), real, effective, saved)                        \
    EACH(int, set##kind, (id_t id), id)                                                                                \
    EACH(int, sete##kind, (id_t id), id)                                                                               \
    EACH(int, setre##kind, (id_t real, id_t effective), real, effective)                                               \
    EACH(int, setres##kind, (id_t real, id_t effective, id_t saved), real, effective, saved)
/* clang-format on */

#define CARVE_DECLARE_PRETENDED(type, name, parameters, ...) type carve_pretended_##name parameters;
CARVE_PRETENDED_FUNCTIONS(CARVE_DECLARE_PRETENDED)

/* Goes back to the ids that the process really has. */
void carve_identity_reset(void);

#endif
