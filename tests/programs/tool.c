/* Does what its first argument says, so that each kind of run takes edges of its own. */
#include <dirent.h>
#include <libgen.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* A line `<NAME` stands for a file beside this one. */
static int print_file(const char *path)
{
    char line[256], folder[256], other[600];
    FILE *file = fopen(path, "r");
    if (!file)
        return 3;
    while (fscanf(file, "%255s", line) == 1) {
        snprintf(folder, sizeof folder, "%s", path);
        snprintf(other, sizeof other, "%s/%s", dirname(folder), line + 1);
        if (line[0] != '<')
            puts(line);
        else if (print_file(other))
            return 4;
    }
    return fclose(file);
}

static void *print_in_thread(void *path) { return (void *)(long)print_file(path); }

int main(int argc, char **argv)
{
    char text[8] = "";
    const char *mode = argc > 1 ? argv[1] : "", *value;
    if (!strcmp(mode, "file") || !strcmp(mode, "piped"))
        return mode[0] == 'f' ? print_file(argv[2]) : print_file(argv[2]) * 2;
    if (!strcmp(mode, "three"))
        return read(0, text, 3) != 3 || puts(text) < 0;
    if (!strcmp(mode, "stdio"))
        return !fgets(text, sizeof text, stdin) || fputs(text, stdout) < 0;
    if (!strcmp(mode, "variable"))
        return !(value = getenv("TOOL_FIRST")) || !(value = getenv(value)) || puts(value) < 0;
    if (!strcmp(mode, "rewrite"))
        return print_file(argv[2]) || !freopen(argv[2], "w", stdout) || puts("changed") < 0;
    if (!strcmp(mode, "list")) {
        DIR *folder = opendir(argv[2]);
        for (struct dirent *entry; folder && (entry = readdir(folder));)
            if (entry->d_name[0] != '.')
                return chdir(argv[2]) || print_file(entry->d_name);
        return 5;
    }
    if (!strcmp(mode, "child")) {
        pthread_t thread;
        void *result;
        if (!fork())
            _exit(pthread_create(&thread, NULL, print_in_thread, argv[2]) || pthread_join(thread, &result) ||
                  fflush(stdout));
        return wait(NULL) < 0;
    }
    if (!strcmp(mode, "copy"))
        return puts(strcpy(text, argv[2])) < 0;
    return 2;
}
