/* Allocation that never returns NULL. */
#include "base/memory.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void memory_exhausted(void)
{
    fputs("kith: out of memory; nothing that was committed is harmed\n", stderr);
    _exit(1);
}

static void *checked(void *memory)
{
    if (!memory)
        memory_exhausted();
    return memory;
}

void *memory_zeroed(size_t count, size_t size)
{
    return checked(calloc(MAX(count, 1), size));
}

void *memory_resize(void *old, size_t size)
{
    return checked(realloc(old, MAX(size, 1)));
}

void *memory_copy(const void *source, size_t size)
{
    void *copy = memory_resize(NULL, size);

    return size ? memcpy(copy, source, size) : copy;
}

char *memory_string(const char *text)
{
    return checked(strdup(text));
}

char *memory_substring(const void *text, size_t size)
{
    char *copy = memory_resize(NULL, size + 1);

    if (size)
        memcpy(copy, text, size);
    copy[size] = '\0';
    return copy;
}

char *memory_vprintf(const char *format, va_list arguments)
{
    char *text;

    if (vasprintf(&text, format, arguments) < 0)
        memory_exhausted();
    return text;
}

char *memory_printf(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *text = memory_vprintf(format, arguments);
    va_end(arguments);
    return text;
}

void *memory_grow(void *array, size_t count, size_t size)
{
    if ((count & (count - 1)) == 0)
        array = checked(reallocarray(array, MAX(2 * count, 1), size));
    memset((char *)array + count * size, 0, size);
    return array;
}

void memory_replace(char **string, const char *text)
{
    char *copy = text ? memory_string(text) : NULL;

    free(*string);
    *string = copy;
}

void memory_tune(void)
{
#ifdef M_ARENA_MAX
    /* Blocks are allocated on one thread and freed on another. One heap that keeps what it is given
     * back is smaller than several, and spares the page faults of mapping each block afresh. */
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, 2 * MIB);
    mallopt(M_TRIM_THRESHOLD, 8 * MIB);
#endif
}

void memory_give_back(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
