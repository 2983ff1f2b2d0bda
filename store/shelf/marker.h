/* The small file that says whose shelf or folder this is. Without it the disk may only be
 * unmounted, so nothing is written there and nothing is reported lost (invariant 8). */
#pragma once

#include "base/crypto.h"

#define SHELF_MARKER "kith-shelf"
#define FOLDER_MARKER "kith-folder"

/* A marker's text, for the caller to free. A bucket keeps the same in an object. */
char *marker_format(const struct public_key *key);
bool marker_parse(struct bytes text, struct public_key *out);

/* ST_MISSING if there is none, ST_MALFORMED if it is damaged, and ST_IO if its format is later. */
MUST_CHECK enum status marker_read(const char *dir, const char *name, struct public_key *out);
/* ST_UNREACHABLE unless the marker is there and has this key. */
MUST_CHECK enum status marker_check(const char *dir, const char *name,
                                    const struct public_key *key);
/* Makes `dir` too, if need be. Refuses to replace a marker of a later format. */
MUST_CHECK enum status marker_write(const struct env *env, const char *dir, const char *name,
                                    const struct public_key *key);

/* The owner's folder within a shelf or a folder partner, for the caller to free. */
char *owner_folder(const char *dir, const struct public_key *owner);
