/* Allocation that never returns NULL. Release with free().
 *
 * Every length from outside is capped before it gets here, and every process may be killed at any
 * moment without harm (invariant 2). So running out of memory ends the process with status 1. */
#pragma once

#include "base/status.h"

#include <stdarg.h>
#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

/* Once, as a program starts. */
void memory_tune(void);
/* For a library that reports that it has no memory. */
_Noreturn void memory_exhausted(void);

NEVER_NULL void *memory_zeroed(size_t count, size_t size);
NEVER_NULL void *memory_resize(void *old, size_t size);
NEVER_NULL void *memory_copy(const void *source, size_t size);
NEVER_NULL char *memory_string(const char *text);
/* `size` bytes of `text`, terminated. */
NEVER_NULL char *memory_substring(const void *text, size_t size);
NEVER_NULL PRINTF_LIKE(1) char *memory_printf(const char *format, ...);
NEVER_NULL char *memory_vprintf(const char *format, va_list arguments);

/* Makes room for a zeroed element at index `count` of an array that only this function has
 * allocated. The capacity is implied by the count, which may also fall. */
NEVER_NULL void *memory_grow(void *array, size_t count, size_t size);

/* Frees `*string` and puts a copy of `text`, which may be NULL, in its place. */
void memory_replace(char **string, const char *text);
/* Hands what has been freed back to the system, before a long rest. */
void memory_give_back(void);
