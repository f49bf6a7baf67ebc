#include "interceptors/terminal.h"

#include <stdarg.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "call/state.h"
#include "files/files.h"
#include "interceptors/pinned.h"
#include "network/sockets.h"

#define USUAL_MODES (ISIG | ICANON | ECHO | ECHOE | ECHOK | IEXTEN)

static bool is_units(int fd)
{
    return carve_calling && carve_files_is_terminal(fd);
}

ssize_t carve_terminal_read(int fd, char *buffer, size_t size)
{
    ssize_t got = read(fd, buffer, carve_pinned_state->terminal_modes_off & ICANON ? carve_min(size, 1) : size);
    for (ssize_t i = 0; i < got; i++)
        if (buffer[i] == '\n') {
            lseek(fd, i + 1 - got, SEEK_CUR);
            return i + 1;
        }
    return got;
}

int carve_libc_isatty(int fd)
{
    return carve_calling ? carve_files_is_terminal(fd) : isatty(fd);
}

int carve_libc_tcgetattr(int fd, struct termios *settings)
{
    if (!is_units(fd))
        return tcgetattr(fd, settings);
    *settings = (struct termios){.c_iflag = ICRNL | IXON,
                                 .c_oflag = OPOST | ONLCR,
                                 .c_cflag = CS8 | CREAD,
                                 .c_lflag = USUAL_MODES & ~carve_pinned_state->terminal_modes_off};
    return 0;
}

int carve_libc_tcsetattr(int fd, int when, const struct termios *settings)
{
    int result = is_units(fd) ? 0 : tcsetattr(fd, when, settings);
    if (result == 0)
        carve_pinned_set_terminal_modes_off(USUAL_MODES & ~settings->c_lflag);
    return result;
}

int carve_libc_ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (request != TIOCGWINSZ || !is_units(fd))
        return carve_sockets_are_emulated() ? carve_ioctl(fd, request, argument) : ioctl(fd, request, argument);
    /* bridge/system/terminal.py gives a real one this size. */
    *(struct winsize *)argument = (struct winsize){.ws_row = 24, .ws_col = 80};
    return 0;
}
