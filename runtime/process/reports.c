#include "process/reports.h"

#include <limits.h>
#include <sanitizer/common_interface_defs.h>
#include <stdio.h>

static char prefix[PATH_MAX];

void carve_reports_direct_to(const char *folder)
{
    snprintf(prefix, sizeof prefix, "%s/report", folder);
    __sanitizer_set_report_path(prefix);
}

void carve_reports_prepare(void)
{
    if (prefix[0])
        __sanitizer_set_report_path(prefix);
}
