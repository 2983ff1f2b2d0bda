/* Matching one name against *, ? and [...], as a shell does.
 *
 * The unit is a character of UTF-8, or a byte that is not part of one, whatever the user's locale.
 * fnmatch() cannot do that: in glibc, [éü]* also matches "è", by its first byte, and a range of
 * Cyrillic letters matches none of them. A wrong match would leave a file out of the backup. */
#pragma once

#include "base/status.h"

#include <locale.h>
#include <stdbool.h>

/* ST_USAGE if a [!...] has a class of characters that does not exist, or a range such as z-a. */
MUST_CHECK enum status wildcard_check(const char *wildcard);
bool wildcard_matches(const char *wildcard, const char *name, bool ignore_case);

/* The C library's knowledge of UTF-8, or 0 if the system lacks it. */
locale_t wildcard_locale(void);
