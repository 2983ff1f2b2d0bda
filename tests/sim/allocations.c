/* The allocator has no context, hence the one variable. */
#include "tests/sim/allocations.h"

#include <dlfcn.h>
#include <errno.h>

static _Thread_local struct starvation trap;

void allocations_fail(struct starvation starvation)
{
    trap = starvation;
}

#if !UNIT_SANITIZED
__typeof__(malloc) __libc_malloc;
__typeof__(calloc) __libc_calloc;
__typeof__(realloc) __libc_realloc;
__typeof__(aligned_alloc) __libc_memalign;

static const char *file_of(const void *code)
{
    Dl_info found;

    return dladdr(code, &found) ? found.dli_fname : "";
}

static bool fails_now(const void *caller)
{
    if (!trap.number || trap.computer != seams_current() ||
        (trap.library && !strstr(file_of(caller), trap.library)) || --trap.number)
        return false;
    trap.failing(trap.context, file_of(caller));
    errno = ENOMEM;
    return true;
}

INTERPOSED void *malloc(size_t size)
{
    return fails_now(__builtin_return_address(0)) ? NULL : __libc_malloc(size);
}

INTERPOSED void *calloc(size_t nmemb, size_t size)
{
    return fails_now(__builtin_return_address(0)) ? NULL : __libc_calloc(nmemb, size);
}

INTERPOSED void *realloc(void *ptr, size_t size)
{
    return fails_now(__builtin_return_address(0)) ? NULL : __libc_realloc(ptr, size);
}

INTERPOSED int posix_memalign(void **memptr, size_t alignment, size_t size)
{
    void *memory = fails_now(__builtin_return_address(0)) ? NULL : __libc_memalign(alignment, size);

    if (memory)
        *memptr = memory;
    return memory ? 0 : ENOMEM;
}
#endif
