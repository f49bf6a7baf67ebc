/* Each letter of the input changes one kind of state. `probe` first looks at them all, so its result and its edges
 * show whatever an earlier input has left behind. */
#define _GNU_SOURCE
#include <assert.h>
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <regex.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static int global = 1;
static char table[1 << 20], *block, *line, words[] = "a b c d", stream_buffer[1 << 16];
static size_t line_size = 4;
static __thread int per_thread;
static jmp_buf outer;
static FILE *kept;

static void handler(int number) { global += number; }
static void at_exit(void) { abort(); }

static unsigned look(void)
{
    unsigned sum = (unsigned)errno;
    char *argv[] = {"prog", "-xy", NULL}, *word = strtok(NULL, " ");
    struct sigaction action;
    sigaction(SIGUSR1, NULL, &action);
    int fd = open("/dev/null", O_RDONLY);
    const long seen[] = {
        global, table[0], table[500000], block[0], line[0], per_thread, word ? *word : 0, getopt(2, argv, "xy"), fd,
        access("made", F_OK), access("kept.txt", F_OK), access("folder", F_OK), getc(kept), rand(), lrand48(),
        time(NULL), clock(), getpid(), (long)MB_CUR_MAX, getenv("ADDED") != NULL, getenv("PATH") ? *getenv("PATH") : 0,
        action.sa_handler == SIG_DFL, umask(022), ferror(stdout), fileno(stderr), fcntl(2, F_GETFD),
        fcntl(fileno(kept), F_GETFL) & O_NONBLOCK, fcntl(30, F_GETFD), fcntl(31, F_GETFD),
    };
    for (size_t i = 0; i < sizeof seen / sizeof *seen; i++)
        sum = sum * 31 + (unsigned)seen[i];
    for (int bit = 0; bit < 32; bit++)
        if (sum >> bit & 1)
            global++;
    return sum;
}

static void change(int letter)
{
    static unsigned long serial;
    char text[4000];
    regex_t pattern;
    FILE *file;
    switch (letter) {
    case 'a': global++, per_thread++, table[0]++, table[500000]++; break;
    case 'b': free(block), block = strdup("other"); break;
    case 'c': block = realloc(block, 3 << 20), block[0]++; break;
    case 'd': getline(&line, &line_size, stdin); break;
    case 'e': regcomp(&pattern, "a+", REG_EXTENDED), asprintf(&block, "%900d", 1); break;
    case 'f': open("kept.txt", O_RDONLY), fopen("kept.txt", "r"); break;
    case 'g': if ((file = fopen("made", "w"))) fputs("text", file); break;
    case 'h': unlink("kept.txt"); break;
    case 'i': mkdir("folder", 0755), chdir("folder"); break;
    case 'j': strtok(NULL, " "), errno = EDOM; break;
    case 'k': srand(7), srand48(7), time(NULL); break;
    case 'l': setlocale(LC_ALL, "C.UTF-8"); break;
    case 'm':
        serial = serial * 31 + (unsigned long)getchar() * 256 + (unsigned long)getchar();
        snprintf(text, sizeof text, "%3000lu", serial);
        setenv("ADDED", text, 1), setenv("PATH", "x", 1);
        break;
    case 'n': unsetenv("PATH"), putenv("ADDED=1"); break;
    case 'o': clearenv(); break;
    case 'p': atexit(at_exit), signal(SIGUSR1, handler), raise(SIGUSR1), umask(077); break;
    case 'q': fclose(stdout), close(2), exit(0);
    case 'r': kept = freopen("/dev/null", "r", kept); break;
    case 's': mmap(NULL, 1 << 20, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), opendir("."); break;
    case 't': optind = 2, getc(kept), ungetc('!', kept); break;
    case 'u': exit(3);
    case 'v': _exit(4);
    case 'w': longjmp(outer, 1);
    case 'x': errx(5, "from libc");
    case 'y': abort();
    case 'z': assert(letter != 'z'); break;
    case 'A': fcntl(fileno(kept), F_SETFL, O_NONBLOCK); break;
    case 'B': if ((file = fopen("kept.txt", "w"))) fputs("new", file), fclose(file); break;
    case 'C': rename("kept.txt", "made"); break;
    case 'D':
        if ((file = fopen("kept.txt", "r")) && !setvbuf(file, stream_buffer + 8192, _IOFBF, 8192) && getc(file) == EOF && ferror(file))
            abort();
        break;
    case 'E': for (int i = 0; i < 40; i++) open("kept.txt", O_RDONLY); break;
    case 'F': fcntl(fileno(kept), F_DUPFD, 30), dup2(fileno(kept), 31); break;
    case 'G': close(fileno(kept)); break;
    }
}

static unsigned probe(void)
{
    unsigned sum = look();
    for (int letter; (letter = getchar()) != EOF;)
        change(letter);
    return sum;
}

int main(void)
{
    block = strdup("block");
    line = calloc(1, line_size);
    kept = fopen("kept.txt", "r");
    strtok(words, " ");
    return setjmp(outer) ? 1 : !probe();
}
