/* Interceptors for the ways out of a call: exit, abort and longjmp. */
#ifndef CARVE_EXITS_H
#define CARVE_EXITS_H

/* Catches the exits that libc makes by itself. */
void carve_exits_arm(void);

#endif
