/* A server that root has started changes to another user, which the sandbox leaves it no right to do. The ids are only
 * noted here, by the kernel's rules, since many servers check that they cannot change back. */
#include <errno.h>

#include "base/base.h"
#include "network/pretended.h"

#define UNCHANGED ((id_t)-1)

struct ids {
    id_t real, effective, saved;
};

static struct ids uids, gids;
static bool is_known;

void carve_identity_reset(void)
{
    is_known = false;
}

static struct ids *known(struct ids *ids)
{
    if (!is_known) {
        syscall(SYS_getresuid, &uids.real, &uids.effective, &uids.saved);
        syscall(SYS_getresgid, &gids.real, &gids.effective, &gids.saved);
        is_known = true;
    }
    return ids;
}

static bool is_root(void)
{
    return known(&uids)->effective == 0;
}

static int refuse(void)
{
    errno = EPERM;
    return -1;
}

static bool may_take(const struct ids *ids, id_t id)
{
    return is_root() || id == UNCHANGED || id == ids->real || id == ids->effective || id == ids->saved;
}

static int change(struct ids *ids, id_t real, id_t effective, id_t saved)
{
    if (!may_take(ids, real) || !may_take(ids, effective) || !may_take(ids, saved))
        return refuse();
    *ids = (struct ids){real == UNCHANGED ? ids->real : real, effective == UNCHANGED ? ids->effective : effective,
                        saved == UNCHANGED ? ids->saved : saved};
    return 0;
}

static int change_two(struct ids *ids, id_t real, id_t effective)
{
    bool saves = real != UNCHANGED || (effective != UNCHANGED && effective != known(ids)->real);
    return change(ids, real, effective,
                  !saves                   ? UNCHANGED
                  : effective == UNCHANGED ? known(ids)->effective
                                           : effective);
}

static int tell(const struct ids *ids, id_t *real, id_t *effective, id_t *saved)
{
    *real = ids->real;
    *effective = ids->effective;
    *saved = ids->saved;
    return 0;
}

#define RETURNS(type, name, parameters, result) CARVE_RETURNS(type, carve_pretended_##name, parameters, result)
/* clang-format off */
#define IDS(kind, ids)                                                                                                 \
    RETURNS(id_t, get##kind, (void), known(ids)->real)                                                                 \
    RETURNS(id_t, gete##kind, (void), known(ids)->effective)                                                           \
    RETURNS(int, getres##kind, (id_t *real, id_t *effective, id_t *saved), tell(known(ids), real, effective, saved))   \
    RETURNS(int, set##kind, (id_t id), is_root() ? change(ids, id, id, id) : change(ids, UNCHANGED, id, UNCHANGED))    \
    RETURNS(int, sete##kind, (id_t id), change(ids, UNCHANGED, id, UNCHANGED))                                         \
    RETURNS(int, setre##kind, (id_t real, id_t effective), change_two(ids, real, effective))                           \
    RETURNS(int, setres##kind, (id_t real, id_t effective, id_t saved), change(ids, real, effective, saved))
/* clang-format on */
IDS(uid, &uids)
IDS(gid, &gids)

int carve_pretended_setgroups(size_t count, const gid_t *groups)
{
    (void)count, (void)groups;
    return is_root() ? 0 : refuse();
}

int carve_pretended_initgroups(const char *user, gid_t group)
{
    (void)user;
    return carve_pretended_setgroups(1, &group);
}
