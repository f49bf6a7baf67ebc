/* POSIX shared memory and named semaphores. The sandbox refuses /dev/shm, so a run has them in its own folder. */
#ifndef CARVE_SHARED_MEMORY_H
#define CARVE_SHARED_MEMORY_H

#include <semaphore.h>
#include <sys/types.h>

int carve_libc_shm_open(const char *name, int flags, mode_t mode);
int carve_libc_shm_unlink(const char *name);
/* The ABIs pass unnamed integers as they do named ones. */
sem_t *carve_libc_sem_open(const char *name, int flags, mode_t mode, unsigned value);
int carve_libc_sem_close(sem_t *semaphore);
int carve_libc_sem_unlink(const char *name);

#endif
