/* cmocka, with the headers that it needs before it, and checks of a status. */
#pragma once

#include "base/status.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#undef fail /* cmocka has one of its own. */
#include <cmocka.h>

#include <stdlib.h>

static inline void check_status(enum status found, enum status wanted, const char *file, int line)
{
    if (found == wanted)
        return;
    print_error("status %d, not %d: %s\n", found, wanted, found ? status_text() : "");
    _fail(file, line);
    abort(); /* Not reached; it tells the analyzer so. */
}

#define assert_status(call, wanted) check_status(call, wanted, __FILE__, __LINE__)
#define assert_ok(call) assert_status(call, ST_OK)
