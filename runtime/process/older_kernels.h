/* What an older Landlock cannot allow within a run without allowing it everywhere. The functions in this file take the
 * place of libc's in a whole run, and find another way where the kernel has refused. */
#ifndef CARVE_OLDER_KERNELS_H
#define CARVE_OLDER_KERNELS_H

/* In the run's first process. */
void carve_older_kernels_init(void);
/* Makes a system call that sends a signal, if `process` is of the run. */
int carve_signal_within_run(long call, long process, long second, long third);

#endif
