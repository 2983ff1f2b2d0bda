/* Looks at how this machine is set up, with the partners' help, and says what to change. */
#pragma once

#include "store/disk/disk.h"

struct finding {
    const char *topic;
    bool fine;
    char *text;
};

/* Zeroed means empty. */
struct diagnosis {
    struct finding *findings;
    size_t count;
};

/* It announces our routes first, and renews the port mapping. What is wrong with the set-up is a
 * finding, and no failure. Free `out` in any case. */
MUST_CHECK enum status doctor_examine(struct disk *disk, struct diagnosis *out);
void diagnosis_free(struct diagnosis *diagnosis);
