#include "sandbox/filter.h"

#include <fcntl.h>
#include <linux/audit.h>
#include <linux/capability.h>
#include <linux/falloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#if defined(__x86_64__)
#define ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__aarch64__)
#define ARCHITECTURE AUDIT_ARCH_AARCH64
#else
#error "carve-bridge runs on x86-64 and AArch64"
#endif

/* The last system call that these rules were checked against. Later ones, such as fchmodat2, seem not to exist. */
#define LAST_KNOWN_CALL 450
#define WRITING (O_WRONLY | O_RDWR | O_CREAT | O_TRUNC)

static void add(struct carve_filter *filter, uint16_t code, uint32_t value, uint8_t if_true, uint8_t if_false)
{
    if (filter->length == CARVE_COUNT(filter->code))
        carve_die("the seccomp filter is too long");
    filter->code[filter->length++] = (struct sock_filter){code, if_true, if_false, value};
}

static void load(struct carve_filter *filter, size_t offset)
{
    add(filter, BPF_LD | BPF_W | BPF_ABS, (uint32_t)offset, 0, 0);
}

void carve_filter_begin(struct carve_filter *filter)
{
    filter->length = 0;
    filter->is_audited = false;
    load(filter, offsetof(struct seccomp_data, arch));
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, ARCHITECTURE, 0, 2);
    load(filter, offsetof(struct seccomp_data, nr));
    add(filter, BPF_JMP | BPF_JGT | BPF_K, LAST_KNOWN_CALL, 0, 1);
    add(filter, BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS, 0, 0);
}

void carve_filter_rule(struct carve_filter *filter, int call, uint32_t action)
{
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)call, 0, 1);
    add(filter, BPF_RET | BPF_K, action, 0, 0);
}

void carve_filter_rule_if(struct carve_filter *filter, int call, unsigned argument, uint32_t mask, uint32_t value,
                          uint32_t action)
{
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)call, 0, 5);
    load(filter, offsetof(struct seccomp_data, args) + sizeof(uint64_t) * argument);
    add(filter, BPF_ALU | BPF_AND | BPF_K, mask, 0, 0);
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1);
    add(filter, BPF_RET | BPF_K, action, 0, 0);
    load(filter, offsetof(struct seccomp_data, nr));
}

uint32_t carve_filter_action(const struct carve_filter *filter, int call)
{
    return filter->is_audited ? SECCOMP_RET_USER_NOTIF : SECCOMP_RET_ERRNO | (uint32_t)carve_call_rule_of(call)->error;
}

void carve_filter_common_rules(struct carve_filter *filter)
{
    for (const struct carve_call_rule *rule = carve_call_rules; rule < carve_call_rules + carve_call_rule_count; rule++)
        if (rule->treatment <= CARVE_PRETENDED && !rule->conditional)
            carve_filter_rule(filter, rule->call, carve_filter_action(filter, rule->call));
    carve_filter_rule_if(filter, SYS_prlimit64, 0, ~0u, 0, SECCOMP_RET_ALLOW);
    carve_filter_rule(filter, SYS_prlimit64, carve_filter_action(filter, SYS_prlimit64));
    /* Room past the end of a file is only a hint, and the one use that the limit on a file's size does not bound. */
    carve_filter_rule_if(filter, SYS_fallocate, 1, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE, FALLOC_FL_KEEP_SIZE,
                         CARVE_PRETEND);
}

/* The kernel skips the filter for a call whose number alone lets it pass, so only this call looks at its address. */
static void allow_from(struct carve_filter *filter, int call, const void *address)
{
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)call, 0, 6);
    load(filter, offsetof(struct seccomp_data, instruction_pointer));
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)(uintptr_t)address, 0, 3);
    load(filter, offsetof(struct seccomp_data, instruction_pointer) + sizeof(uint32_t));
    add(filter, BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)((uintptr_t)address >> 32), 0, 1);
    add(filter, BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0, 0);
    load(filter, offsetof(struct seccomp_data, nr));
}

void carve_filter_file_rules(struct carve_filter *filter, uint32_t action, const void *exempt)
{
    for (const struct carve_call_rule *rule = carve_call_rules; rule < carve_call_rules + carve_call_rule_count;
         rule++) {
        if (rule->treatment != CARVE_OPENS && rule->treatment != CARVE_CHANGES_FOLDER)
            continue;
        if (rule->flags >= 0)
            carve_filter_rule_if(filter, rule->call, (unsigned)rule->flags, WRITING, 0, SECCOMP_RET_ALLOW);
        if (exempt)
            allow_from(filter, rule->call, exempt);
        carve_filter_rule(filter, rule->call, action);
    }
}

void carve_filter_signal_rules(struct carve_filter *filter)
{
    const int calls[] = {SYS_kill, SYS_tkill, SYS_tgkill, SYS_rt_sigqueueinfo, SYS_rt_tgsigqueueinfo};
    for (size_t i = 0; i < CARVE_COUNT(calls); i++) {
        carve_filter_rule_if(filter, calls[i], 0, ~0u, (uint32_t)getpid(), SECCOMP_RET_ALLOW);
        carve_filter_rule(filter, calls[i], CARVE_REFUSE);
    }
}

/* Root keeps its access to files, which the sandbox limits in its own way, and loses the rest. */
static bool drop_capabilities(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct held[2] = {0}, kept[2] = {0};
    if (syscall(SYS_capget, &header, held))
        return false;
    kept[0].effective = kept[0].permitted = held[0].effective & 1u << CAP_DAC_OVERRIDE;
    return !syscall(SYS_capset, &header, kept);
}

int carve_filter_install(struct carve_filter *filter)
{
    add(filter, BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0, 0);
    struct sock_fprog program = {filter->length, filter->code};
    /* Without SPEC_ALLOW, older kernels turn off store speculation for a filtered process, which slows it. */
    unsigned long flags = SECCOMP_FILTER_FLAG_SPEC_ALLOW | (filter->is_audited ? SECCOMP_FILTER_FLAG_NEW_LISTENER : 0);
    long result = -1;
    if (drop_capabilities() && !prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
        result = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
    if (result < 0 && !filter->is_audited)
        carve_die("no sandbox: this system refuses a seccomp filter (%s). " CARVE_NO_SANDBOX_ADVICE, strerror(errno));
    return (int)result;
}

bool carve_sandbox_wanted(void)
{
    const char *refusal = getenv("CARVE_NO_SANDBOX");
    return !refusal || strcmp(refusal, "1") != 0;
}
