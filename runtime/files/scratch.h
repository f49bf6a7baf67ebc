/* Makes a harness's throwaway folder, and sees to its removal. */
#ifndef CARVE_SCRATCH_H
#define CARVE_SCRATCH_H

/* Whoever sets CARVE_SCRATCH to a folder owns it, and removes it. */
int carve_scratch_folder(void);

#endif
