/* Files that stand for a running process. Each is locked with flock for as long as its process has
 * it, so none outlives that, and nothing ever needs unlocking.
 *
 * A pin is one: its holder may still use whatever was in the catalog when it took the pin, or that
 * it has written since. Nothing is deleted while an older pin is held. */
#pragma once

#include "base/text.h"
#include "store/disk/home.h"

#define PINS_FOLDER "pins"

/* Zeroed means none. */
struct claim {
    bool held;
    int dir, fd;
    char name[24];
};

/* Makes a new, empty, locked file in this folder of the home. */
MUST_CHECK enum status claim_take(const struct home *home, const char *folder, struct claim *out);
/* Unlocks, leaving the file for a later process if `keep` says so. */
void claim_release(struct claim *claim, bool keep);

/* `fd` is that of a file whose process has ended. The file goes if this returns ST_OK. */
typedef enum status claim_heir(void *context, int fd);

/* Adds the names of the files that running processes hold, `own` aside, to `live`. The others are
 * shown to `heir`, if there is one, and removed. */
MUST_CHECK enum status claims_survey(const struct home *home, const char *folder,
                                     const struct claim *own, struct strings *live,
                                     claim_heir *heir, void *context);
