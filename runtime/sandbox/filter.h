/* The seccomp filter: the rules that system runs and harnesses share, and the means to add more. */
#ifndef CARVE_FILTER_H
#define CARVE_FILTER_H

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>

#include "sandbox/calls.h"

#define CARVE_REFUSE (SECCOMP_RET_ERRNO | EPERM)
/* Reports success and does nothing. */
#define CARVE_PRETEND SECCOMP_RET_ERRNO
/* As the sixth argument of a call that sends a signal: its caller has seen that it stays within the run. */
#define CARVE_CHECKED_SIGNAL 0x5ca1ab1eu
#define CARVE_NO_SANDBOX_ADVICE                                                                                        \
    "To run without one, on inputs that you can afford, pass --no-sandbox (CARVE_NO_SANDBOX=1)"

struct carve_filter {
    struct sock_filter code[768];
    unsigned short length;
    bool is_audited; /* the calls of carve_call_rules go to a listener, which answers them */
};

void carve_filter_begin(struct carve_filter *filter);
/* The first rule that fits a call decides. */
void carve_filter_rule(struct carve_filter *filter, int call, uint32_t action);
/* Fits if the low half of the argument, masked, has this value. */
void carve_filter_rule_if(struct carve_filter *filter, int call, unsigned argument, uint32_t mask, uint32_t value,
                          uint32_t action);
/* What the table says is to become of a refused or pretended call. */
uint32_t carve_filter_action(const struct carve_filter *filter, int call);
/* No network, no changes to the metadata of files, no hold on other processes or on the machine. */
void carve_filter_common_rules(struct carve_filter *filter);
/* `action` for each call that would change a file, unless it returns to the `exempt` address, which may be null. */
void carve_filter_file_rules(struct carve_filter *filter, uint32_t action, const void *exempt);
/* Signals may go to this process alone. */
void carve_filter_signal_rules(struct carve_filter *filter);
/* Applies the filter to this thread, which also gives up the privileges of root. Dies if it cannot. An audited filter
 * gives its listener, or -1 where the system has none to give. */
int carve_filter_install(struct carve_filter *filter);
bool carve_sandbox_wanted(void);

#endif
