#include "process/shared_memory.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "process/redirect.h"

#define SEMAPHORE "sem."

static int open_named(const char *prefix, const char *name, int flags, mode_t mode)
{
    name += strspn(name, "/");
    if (name[0] && !strchr(name, '/'))
        return openat(AT_FDCWD, carve_redirect_shared(prefix, name), flags | O_NOFOLLOW | O_CLOEXEC, mode);
    errno = EINVAL;
    return -1;
}

int carve_libc_shm_open(const char *name, int flags, mode_t mode)
{
    return open_named("", name, flags, mode);
}

int carve_libc_shm_unlink(const char *name)
{
    return unlinkat(AT_FDCWD, carve_redirect_shared("", name + strspn(name, "/")), 0);
}

sem_t *carve_libc_sem_open(const char *name, int flags, mode_t mode, unsigned value)
{
    struct stat status;
    int fd = open_named(SEMAPHORE, name, O_RDWR | (flags & (O_CREAT | O_EXCL)), mode);
    if (fd < 0)
        return SEM_FAILED;
    bool is_new = !fstat(fd, &status) && !status.st_size && !ftruncate(fd, sizeof(sem_t));
    sem_t *semaphore = mmap(NULL, sizeof(sem_t), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    return semaphore == MAP_FAILED || (is_new && sem_init(semaphore, 1, value)) ? SEM_FAILED : semaphore;
}

int carve_libc_sem_close(sem_t *semaphore)
{
    return munmap(semaphore, sizeof *semaphore);
}

int carve_libc_sem_unlink(const char *name)
{
    return unlinkat(AT_FDCWD, carve_redirect_shared(SEMAPHORE, name + strspn(name, "/")), 0);
}
