/* During a unit's call, interceptors keep the program from changing the engine's process for good. In a system run they
 * are libc's own. */
#ifndef CARVE_PROCESS_H
#define CARVE_PROCESS_H

void carve_process_arm(void);
void carve_process_reset(void);

#endif
