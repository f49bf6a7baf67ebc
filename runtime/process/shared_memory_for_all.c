/* In a whole run a foreign library gets the run's own shared memory too. OpenMP's aborts without. */
#include "base/base.h"
#include "process/shared_memory.h"

#define FOR_ALL(type, name, parameters, ...)                                                                           \
    CARVE_OVERRIDE type carve_override_##name parameters __asm__(#name);                                               \
    CARVE_RETURNS(type, carve_override_##name, parameters, carve_libc_##name(__VA_ARGS__))

FOR_ALL(int, shm_open, (const char *name, int flags, mode_t mode), name, flags, mode)
FOR_ALL(int, shm_unlink, (const char *name), name)
FOR_ALL(sem_t *, sem_open, (const char *name, int flags, mode_t mode, unsigned value), name, flags, mode, value)
FOR_ALL(int, sem_close, (sem_t * semaphore), semaphore)
FOR_ALL(int, sem_unlink, (const char *name), name)
