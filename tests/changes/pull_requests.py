"""A small project in git, to which tests make pull requests."""

import os

from support import Bench

FILES = {
    "limits.h": """#define NAME_BYTES 16
struct entry { int kind; char name[NAME_BYTES]; };
static inline int is_mark(char c) { return c == '#'; }
extern const int widths[4];
void store(const char *line), pad(const char *line), old_bug(const char *line);
""",
    "table.c": '#include "limits.h"\nconst int widths[4] = {1, 2, 4, 8};\n',
    "store.c": """#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "limits.h"
#ifndef ROOM
#define ROOM 8
#endif
void store(const char *line)
{
    struct entry *entry = calloc(1, sizeof *entry);
    assert(entry);
    size_t length = strlen(line);
    if (length > 15)
        length = 15;
    memcpy(entry->name, line, length);
    puts(entry->name);
    free(entry);
}
void pad(const char *line)
{
    char *padding = malloc(ROOM);
    memset(padding, ' ', widths[line[0] & 3]);
    fwrite(padding, 1, 1, stdout);
    free(padding);
}
void old_bug(const char *line)
{
    if (line[0] == '!')
        abort();
}
""",
    "main.c": """#include <stdio.h>
#include "limits.h"
int main(void)
{
    char line[64] = "";
    if (!fgets(line, sizeof line, stdin) || is_mark(line[0]))
        return 0;
    store(line), pad(line), old_bug(line);
    return 0;
}
""",
    "Makefile": "CFLAGS = -g -O1\nprog: *.c *.h Makefile\n\t$(CC) $(CFLAGS) $(abspath $(filter %.c,$^)) -o $@\n",
    "carve.toml": 'program = "./prog"\nseeds = "seeds"\n',
    ".gitignore": "prog\n*.log\nreport.*\n",
    "README.md": "A program.\n",
    "seeds/long": "c is the first letter of a long name\n",
}
_IDENTITY = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")


class Repository(Bench):
    def start(self, files=FILES):
        for name, text in files.items():
            self.write(name, text)
        self.git("init", "-q")
        return self.commit()

    def git(self, *words):
        return self.run("git", *_IDENTITY, "-c", "protocol.file.allow=always", *words).stdout

    def commit(self):
        self.git("add", "-A")
        self.git("commit", "-qm", "Change")
        return self

    def make(self):
        self.run("make", "-Br", "CC=carve-cc")
        return self

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))
        return self

    def gate(self, *words, status):
        """Once more with more time, if a busy machine has left too little."""
        for seconds in (3, 10, 40):
            given = ("--time", seconds, "--seed", 1, "--jobs", 1, "--changed", "HEAD^", *words)
            done = self.bridge("fuzz", *given, status=None)
            if "the time ran out" not in done.stderr and (done.returncode or not status):
                break
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def text_at(self, place):
        with open(place["file"]) as file:
            return f"{os.path.basename(place['file'])}: {file.readlines()[place['line'] - 1].strip()}"
