/* Programs that lean on their system. The first argument names the habit, and each aborts unless the system serves it.
 * A line of standard input of over 15 bytes then overflows a buffer. */
#define _GNU_SOURCE
#undef NDEBUG
#include <assert.h>
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *habit;

static int has(const char *name) { return !strcmp(habit, name); }

int keep_line(const char *line)
{
    char copy[16];
    return puts(strcpy(copy, line));
}

static int status_of(pid_t child)
{
    int status;
    assert(waitpid(child, &status, 0) == child);
    return status;
}

static void start_again(char **argv)
{
    char *variables[] = {"AGAIN=1", NULL};
    pid_t child;
    putenv(variables[0]);
    if (has("again-closed")) closefrom(3);
    if (has("again-self") || has("again-closed")) execv("/proc/self/exe", argv);
    if (has("again-name")) execlp(argv[0], argv[0], argv[1], (char *)NULL);
    if (has("again-bare")) execve(argv[0], argv, variables);
    if (has("again-spawn")) assert(!posix_spawn(&child, argv[0], NULL, NULL, argv, environ));
    if (has("again-child") && !(child = fork())) execv(argv[0], argv);
    exit(status_of(child) != 0);
}

static void share_memory(void)
{
    int fd = shm_open("/carve-habit", O_RDWR | O_CREAT | O_EXCL, 0600);
    assert(fd >= 0 && !ftruncate(fd, 4096));
    char *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0), seen;
    sem_t *done = sem_open("/carve-habit", O_CREAT | O_EXCL, 0600, 0);
    assert(done != SEM_FAILED && !chdir("/"));
    if (!fork()) {
        page[0] = 'x';
        _exit(sem_post(sem_open("/carve-habit", 0)));
    }
    assert(!sem_wait(done) && read(open("/dev/shm/carve-habit", O_RDONLY), &seen, 1) == 1 && seen == 'x');
}

static void on_signal(int number) { _exit(number); }

static void send_signals(void)
{
    pid_t child;
    signal(SIGUSR1, on_signal);
    if (!(child = fork())) _exit(raise(SIGUSR1));
    assert(WEXITSTATUS(status_of(child)) == SIGUSR1);
    if (!(child = fork())) _exit(pause());
    assert(!sigqueue(child, SIGUSR1, (union sigval){0}) && WEXITSTATUS(status_of(child)) == SIGUSR1);
    if (!(child = fork())) _exit(setsid() + pause());
    usleep(1000);
    assert(!kill(child, SIGTERM) && WTERMSIG(status_of(child)) == SIGTERM);
    assert(kill(getppid(), 0) && tgkill(getppid(), getppid(), 0));
}

static void move_files(void)
{
    struct stat status;
    assert(!mkdir("a", 0755) && !mkdir("b", 0755) && !mkdir("a/inner", 0755));
    assert(write(creat("a/inner/file", 0644), "12345", 5) == 5 && !truncate("a/inner/file", 3));
    assert(!rename("a/inner", "b/inner") && !link("b/inner/file", "a/twin") && !rename("a/twin", "b/twin"));
    assert(!stat("b/twin", &status) && status.st_size == 3 && access("a/inner", F_OK) && access("a/twin", F_OK));
}

static void write_files(int count, int megabytes)
{
    static char block[1 << 20];
    for (char name[16]; count--;) {
        sprintf(name, "file%d", count);
        int fd = creat(name, 0644);
        for (int i = 0; i < megabytes; i++)
            assert(write(fd, block, sizeof block) == sizeof block);
        close(fd);
    }
}

int main(int argc, char **argv)
{
    char line[64] = "";
    habit = argc > 1 ? argv[1] : "";
    if (!strncmp(habit, "again", 5) && !getenv("AGAIN")) start_again(argv);
    assert(!getenv("CARVE_AGAIN") && !getenv("CARVE_REPORTS"));
    if (has("shares")) share_memory();
    if (has("signals")) send_signals();
    if (has("moves")) move_files();
    if (has("floods")) write_files(100, 10);
    if (has("fills")) write_files(2, 40);
    if (has("asserts") && !fork()) assert(!"in a child");
    wait(NULL);
    return fgets(line, sizeof line, stdin) && keep_line(line) < 0;
}
