/* Where the sanitizer's reports of a run go: into a folder, a file for each process. A descriptor would not do, since
 * the program may close it, and the sanitizer drops it in a child process. */
#ifndef CARVE_REPORTS_H
#define CARVE_REPORTS_H

void carve_reports_direct_to(const char *folder);
/* Just before a report: after a warning the sanitizer has its file open, and the program may since have closed that. */
void carve_reports_prepare(void);

#endif
