/* Keeps a program's own handlers of fatal signals from hiding its crashes, in the system variant and in the plain one.
 * Such a handler runs as ever. If it mends the fault or jumps away, as for a guard page or a probe of the processor,
 * the program goes on. If it ends the program, the sanitizer reports the fault that called it. */
#ifndef CARVE_FAULTS_H
#define CARVE_FAULTS_H

/* With this the fork server asks a process that waits to tell of its calls in progress, and to exit. */
#define CARVE_END_SIGNAL SIGSTKFLT

/* Before the program starts. Until then the process's signals are left alone. */
void carve_faults_watch(void);
/* The program can then neither catch nor block that signal. */
void carve_faults_keep_end_signal(void (*handler)(int number));
/* For each way out of the program. Within its handler for a fault, this reports that fault and does not return. */
void carve_faults_before_end(void);

#endif
