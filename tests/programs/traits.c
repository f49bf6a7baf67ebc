/* Ordinary habits of programs that can hide a crash, or fake one. The first argument names the habit. The line on
 * standard input then says what to do: "null" follows a null pointer, "copy ..." overruns a block. */
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <err.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

static const char *habit;
static sigjmp_buf probe;
static char *guarded;
int *volatile nowhere;
void *volatile kept;

static int has(const char *name)
{
    return strcmp(habit, name) == 0;
}

static void on_crash(int number)
{
    if (has("handler-exits"))
        exit(1);
    if (has("handler-errs"))
        errx(1, "sorry");
    if (has("handler-aborts"))
        abort();
    if (has("handler-calls"))
        syscall(SYS_exit_group, 1);
    if (has("handler-kills"))
        kill(getpid(), SIGKILL);
    if (has("handler-raises")) {
        signal(number, SIG_DFL);
        raise(number);
    }
    if (!has("handler-returns"))
        _exit(1);
}

static void on_probe(int number)
{
    siglongjmp(probe, number);
}

static void on_guard(int number, siginfo_t *info, void *context)
{
    if (info->si_addr != guarded + 4096)
        _exit(1);
    mprotect(guarded + 4096, 4096, PROT_READ | PROT_WRITE);
}

static void set_handlers(void)
{
    static char small[8192];
    sigset_t all;
    sigfillset(&all);
    if (strncmp(habit, "handler-", 8) == 0) {
        sigaltstack(&(stack_t){.ss_sp = small, .ss_size = sizeof small}, NULL);
        sigaction(SIGSEGV, &(struct sigaction){.sa_handler = on_crash, .sa_mask = all, .sa_flags = SA_ONSTACK}, NULL);
        signal(SIGABRT, on_crash);
    }
    if (has("ignores"))
        signal(SIGSEGV, SIG_IGN);
    if (has("blocks"))
        sigprocmask(SIG_BLOCK, &all, NULL);
    if (has("probes")) {
        signal(SIGILL, on_probe);
        if (!sigsetjmp(probe, 1))
            __builtin_trap();
    }
    if (has("guards")) {
        guarded = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        mprotect(guarded + 4096, 4096, PROT_NONE);
        sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_guard, .sa_flags = SA_SIGINFO}, NULL);
    }
}

static void change_process(void)
{
    if (has("closefrom"))
        closefrom(0);
    if (has("silences"))
        syscall(SYS_close_range, 3, ~0u, 0), freopen("/dev/null", "w", stderr);
    if (has("runs"))
        system("true");
    if (has("loads"))
        dlopen("libm.so.6", RTLD_NOW);
    for (int fd = 0; has("close-loop") && fd < 1024; fd++)
        close(fd);
    if (has("no-files"))
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
    while (has("all-files") && dup(0) >= 0)
        continue;
    if (has("address-limit"))
        assert(!prlimit(getpid(), RLIMIT_AS, &(struct rlimit){1 << 30, 1 << 30}, NULL) && (kept = malloc(1 << 22)));
    if (has("core-limit"))
        assert(!setrlimit(RLIMIT_CORE, &(struct rlimit){1 << 20, 1 << 20}));
    if (has("child") && fork())
        exit(wait(NULL) < 0);
    if (has("orphan") && (fork() || usleep(20000)))
        exit(0);
    if (has("daemon"))
        assert(!daemon(1, 0));
    if (has("waits-for-ever") && fork())
        for (;;)
            pause();
    if (has("untouched"))
        kept = realloc(calloc(3, 1u << 30), (size_t)1 << 20), kept = malloc((size_t)5 << 30);
}

static void need_beside(const char *program)
{
    char copy[PATH_MAX], path[PATH_MAX + 20];
    snprintf(path, sizeof path, "%s/beside.dat", dirname(strcpy(copy, program)));
    assert(access(path, R_OK) == 0);
}

static void use_world(const char *name)
{
    char path[PATH_MAX] = "", temporary[] = "/tmp/traitsXXXXXX.dat";
    Dl_info info;
    if (has("beside")) {
        need_beside(name);
        assert(readlink("/proc/self/exe", path, sizeof path) > 0);
        need_beside(path);
        snprintf(path, sizeof path, "/proc/%d/exe", getpid());
        need_beside(realpath(path, NULL));
        need_beside((const char *)getauxval(AT_EXECFN));
        assert(dladdr(&habit, &info));
        need_beside(info.dli_fname);
    }
    if (has("own-files")) {
        int fd = mkstemps(temporary, 4);
        assert(fd >= 0 && !posix_fallocate(fd, 0, 1 << 20) && !fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 1 << 21));
        assert(!unlink(temporary) && tmpfile());
    }
    if (has("logs"))
        syslog(LOG_DEBUG, "started");
}

static void insist(const char *what)
{
    struct stat status;
    if (strcmp(what, "socket") == 0)
        assert(socket(AF_INET, SOCK_STREAM, 0) >= 0);
    if (strcmp(what, "shm") == 0)
        assert(shmget(IPC_PRIVATE, 1, 0600) >= 0);
    if (strcmp(what, "write") == 0)
        fputs("x", fopen(OUTSIDE "/file", "w"));
    if (strcmp(what, "folder") == 0)
        mkdir(OUTSIDE "/folder", 0700), assert(chdir(OUTSIDE "/folder") == 0);
    if (strcmp(what, "mode") == 0)
        assert(creat("own", 0600) >= 0 && !chmod("own", 0400) && !stat("own", &status) && !(status.st_mode & 0200));
    if (strcmp(what, "room") == 0)
        assert(!posix_fallocate(creat("own", 0600), 0, 100 << 20));
}

static int react(const char *line)
{
    if (guarded)
        guarded[4096] = 1;
    if (strncmp(line, "need ", 5) == 0)
        insist(line + 5);
    if (strncmp(line, "null", 4) == 0)
        return *nowhere;
    if (strncmp(line, "copy ", 5) == 0)
        kept = strcpy(malloc(8), line + 5);
    return 0;
}

int main(int argc, char **argv)
{
    char line[100];
    if (argc != 2 || !fgets(line, sizeof line, stdin))
        return 2;
    line[strcspn(line, "\n")] = 0;
    habit = argv[1];
    set_handlers();
    change_process();
    use_world(argv[0]);
    return react(line);
}
