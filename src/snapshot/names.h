/* The names in a live folder, in the order of their bytes. Those of a huge folder are sorted in
 * runs in a temporary file, so memory stays flat (invariant 10). */
#pragma once

#include "base/bytes.h"

struct names;

/* `dir` may be an O_PATH descriptor, and is not kept. `spill_dir` is where a temporary file
 * may go. */
MUST_CHECK enum status names_read(int dir, int spill_dir, struct names **out);
void names_free(struct names *names);
/* Yields NULL at the end. The name lasts until the next call. `type` is a DT_ value. */
MUST_CHECK enum status names_next(struct names *names, const char **name, unsigned char *type);
