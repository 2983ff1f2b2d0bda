/* cmocka, with the headers that it needs before it, and checks that many tests share. */
#pragma once

#include "base/bytes.h"
#include "base/memory.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#undef fail /* cmocka has one of its own. */
#include <cmocka.h>

#include <stdlib.h>
#include <string.h>

/* The long simulations are shorter under the sanitizers. */
#ifdef __SANITIZE_ADDRESS__
#define UNIT_SANITIZED 1
#else
#define UNIT_SANITIZED 0
#endif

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

static inline void check_explained(const char *words, const char *file, int line)
{
    if (strstr(status_text(), words))
        return;
    print_error("\"%s\" does not say \"%s\"\n", status_text(), words);
    _fail(file, line);
}

/* The last failure's explanation has these words in it. */
#define assert_explained(words) check_explained(words, __FILE__, __LINE__)

/* The bytes of a string literal, which may hold NULs. */
#define LITERAL(text) bytes_at(text, sizeof(text) - 1)

/* `decode` takes the whole, and neither a shorter start of it nor one byte more. Each input has an
 * allocation of its own size, so that ASan sees a read beyond it. */
static inline void assert_exact_length(struct bytes whole, enum status (*decode)(struct bytes),
                                       enum status refusal)
{
    for (size_t size = 0; size <= whole.size + 1; size++) {
        uint8_t *input = memory_zeroed(MAX(size, 1), 1);

        memcpy(input, whole.data, MIN(size, whole.size));
        assert_status(decode(bytes_at(input, size)), size == whole.size ? ST_OK : refusal);
        free(input);
    }
}
