/* Keeps failing entries out of libFuzzer's corpus folder. Their edges are hidden from it, but with a value profile their
 * comparisons count too, and it has no way to be told to drop an entry. So the file that it then writes goes nowhere.
 * It is linked beside libFuzzer, whose calls the linker's --wrap brings here. */
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define SHA1_DIGITS 40

/* Of the last call that has ended. The program's own files have other names, and do not come here. */
__attribute__((visibility("default"))) bool carve_entry_has_failed;

FILE *__real_fopen(const char *path, const char *mode);

FILE *__wrap_fopen(const char *path, const char *mode)
{
    const char *name = carve_entry_has_failed && mode[0] == 'w' ? strrchr(path, '/') : NULL;
    bool is_entry = name && strspn(name + 1, "0123456789abcdef") == SHA1_DIGITS && !name[1 + SHA1_DIGITS];
    return __real_fopen(is_entry ? "/dev/null" : path, mode);
}
